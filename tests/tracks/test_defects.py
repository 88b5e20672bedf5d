"""Noise, whole pixels, repeated frames and smoothing: they are told from the tracks, and do not become tumbles."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

from tumblelab import InputError, Tracks, detect_tumbles
from tumblelab.report.pages.tracks import detection_html
from tumblelab.simd.random import RandomKey
from tumblelab.tracks.analysis.defects import Defects, estimate_defects, read_defects
from tumblelab.tracks.analysis.detection import detect_with
from tumblelab.tracks.analysis.smoothing import smoothed
from tumblelab.tracks.microscope import film
from walks import averaged, blended, padded, resampled, shifted, spoiled, swims, walks


def straight(fps=15, speed=20, noise=0.04, grid=0.0, dimensions=2):
    return spoiled(swims(12, 6, fps, speed, 0, dimensions)[0], noise, grid)


def assert_runs_without_tumbles(tracks, speed=20):
    found = detect_tumbles(tracks)
    assert len(found.swimmers) == 12 and found.tumbles.empty
    assert found.measures["value"]["speed"] == pytest.approx(speed, rel=0.03)
    return found


@pytest.mark.parametrize(("noise", "speed"), [([0.04, 0.04, 0.5], 20), ([0.03, 0.03, 0.8], 8), ([0.4, 0.05], 20)])
def test_noise_is_told_by_axis_and_gives_no_tumble(noise, speed):
    tracks = straight(speed=speed, noise=noise, dimensions=len(noise))
    assert len(detect_with(tracks).tumbles) > 10 or detect_with(tracks).run_speeds.size < 500  # if it is ignored
    assert_allclose(assert_runs_without_tumbles(tracks, speed).defects.noise_um, noise, rtol=0.15)


@pytest.mark.parametrize(("grid", "drift"), [(1.0, 0), (0.656, 0), (0.16, 0), (0.8, 0.05)])
def test_a_pixel_grid_is_told_even_after_a_correction_for_drift(grid, drift):
    offsets = np.cumsum(np.random.default_rng(0).normal(drift, drift / 2, (90, 2)), axis=0)
    found = assert_runs_without_tumbles(shifted(straight(grid=grid), offsets))
    assert_allclose(found.defects.grid_um, grid, rtol=0.01)
    assert found.summary()["median_speed_um_per_s"] == pytest.approx(20, rel=0.02)


@pytest.mark.parametrize(("real", "stored"), [(14, 15), (10, 30), (25, 30)])
@pytest.mark.parametrize("how", ["exact", "interpolated", "jittered", "rounded", "from several films"])
def test_padding_is_taken_out(real, stored, how):
    tracks = padded(straight(real, grid=0.4 * (how == "rounded")), stored, staggered=how == "from several films")
    tracks = blended(tracks) if how == "interpolated" else spoiled(tracks, 0.03 * (how == "jittered"), seed=1)
    assert assert_runs_without_tumbles(tracks).real_frames.frame_interval_s == pytest.approx(1 / real, rel=0.02)


@pytest.mark.parametrize(("real", "stored", "speed"), [(10, 30, 8), (10, 30, 12), (15, 30, 12), (24, 60, 12)])
@pytest.mark.parametrize("staggered", [False, True])
def test_padding_is_told_where_slow_cells_often_stay_in_their_pixel(real, stored, speed, staggered):
    tracks = straight(real, speed, grid=1.0)
    found = detect_tumbles(padded(tracks, stored, staggered=staggered))
    assert found.real_frames.frame_interval_s == pytest.approx(1 / real, rel=1e-3)
    assert len(found.tumbles) == len(detect_tumbles(tracks).tumbles)


@pytest.mark.parametrize("speed", [5, 7.5, 10, 15])
def test_crossing_a_pixel_in_every_nth_frame_is_no_padding(speed):
    assert not estimate_defects(straight(30, speed, grid=1.0))[0].repeated_fraction


@pytest.mark.parametrize(("real", "stored"), [(14, 15), (25, 30), (24, 60)])
def test_resampled_noise_gives_no_tumble(real, stored):
    assert_runs_without_tumbles(resampled(straight(real, 7, 0.15), stored), 7)


@pytest.mark.parametrize(("stored", "noise"), [(16, 0), (16, 0.05), (17.3, 0.05), (25, 0.05), (40, 0.05)])
def test_interpolation_to_a_higher_frame_rate_is_undone(stored, noise):
    original = spoiled(swims(20)[0], noise)
    spots = resampled(original, stored).spots.round(3)
    late = spots["frame"] >= spots["track"] % 7  # so that each track has a phase of its own
    found, expected = detect_tumbles(Tracks(spots[late], 1 / stored)), detect_tumbles(original)
    assert found.real_frames.frame_interval_s == pytest.approx(1 / 15, rel=1e-3)
    errors = KDTree(original.positions).query(found.real_frames.positions)[0]
    assert np.quantile(errors, 0.9) < 0.01
    assert len(found.tumbles) == pytest.approx(len(expected.tumbles), rel=0.1)


@pytest.mark.parametrize("frequency", [0.47, 0.3, 0.06])
def test_a_steady_wobble_is_no_interpolation(frequency):
    tracks = straight(noise=0.01)
    wobble = 0.2 * np.sin(2 * np.pi * frequency * np.arange(90))
    assert not estimate_defects(shifted(tracks, np.outer(wobble, [1, 0.5])))[0].repeated_fraction


def test_smoothed_tracks_that_were_interpolated_to_a_multiple_of_their_frame_rate_give_the_same_tumbles():
    noisy = spoiled(swims(8)[0], 0.1)
    x, y = np.concatenate([smoothed(each, "trend filter", 0.7) for each in np.split(noisy.positions, 8)]).T
    smooth = Tracks(noisy.spots.assign(x_um=x, y_um=y), 1 / 15)
    found, expected = detect_tumbles(resampled(smooth, 45)).tumbles, detect_tumbles(smooth).tumbles
    assert len(found) > 15
    assert_allclose(found[["start_s", "angle_deg"]], expected[["start_s", "angle_deg"]], rtol=1e-3)


def test_frames_in_which_the_camera_froze_keep_the_clock():
    spots = straight().spots
    spots.loc[spots["frame"] % 11 == 5, ["x_um", "y_um"]] = np.nan
    found = assert_runs_without_tumbles(Tracks(spots.ffill(), 1 / 15))
    assert found.defects.repeats == "frozen" and found.real_frames.frame_interval_s == 1 / 15


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))])
def test_a_random_mixture_of_defects_keeps_the_tumbles_or_warns(seed):
    random = np.random.default_rng(seed)
    fps, dimensions = random.choice([12, 15, 25]), random.choice([2, 3])
    exact, tumbles = swims(30, 8, fps, random.uniform(12, 30), dimensions=dimensions, seed=seed)
    tracks = spoiled(exact, random.uniform(0, [0.15, 0.15, 0.6])[:dimensions], random.choice([0, 0.3, 0.65]))
    found = detect_tumbles(padded(tracks, fps * random.choice([1, 1.1, 1.5])))
    assert found.warnings or len(detect_with(exact).tumbles) * 0.8 < len(found.tumbles) <= 1.05 * tumbles


@pytest.mark.parametrize("tracks", [walks(20, 8), walks(1, 60, rate=1.5, angle=90), spoiled(swims()[0], 0.03)])
def test_clean_tracks_are_left_alone(tracks):
    found = detect_tumbles(tracks)
    assert not (any(found.defects.grid_um) or found.defects.repeated_fraction or found.reliability or found.warnings)
    assert found.defects.smoothing == "none" and found.tumbles.equals(detect_with(tracks).tumbles)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("defect", "cause"), [({"grid": 2.0}, "whole pixels of 2 µm"), ({"noise": [1, 0.2]}, "µm in x is too large")]
)
def test_a_hopeless_film_gets_a_warning_with_its_cause_everywhere(cli, tmp_path, defect, cause):
    tracks = straight(speed=7, **defect)
    tracks.spots.assign(t_s=tracks.spots["frame"] / 15).to_csv(file := tmp_path / "tracks.csv", index=False)
    assert cause in " ".join(cli("tracks", file)[1].split()) and cause in detection_html(detect_tumbles(tracks))
    assert cause in json.loads(cli("tracks", file, "--json")[1])["warnings"][0]


def test_a_hopeless_film_gets_a_warning():
    assert "whole pixels of 2 µm" in detect_tumbles(straight(speed=7, grid=2.0)).warnings[0]


def test_many_stuck_cells_do_not_hide_the_noise_of_the_swimmers():
    stuck = spoiled(swims(40, 6, speed=0)[0], 0.01).spots
    spots = pd.concat([straight(noise=0.3).spots, stuck.assign(track=stuck["track"] + 12)], ignore_index=True)
    assert_allclose(assert_runs_without_tumbles(Tracks(spots, 1 / 15)).defects.noise_um, 0.3, rtol=0.1)


@pytest.mark.slow
@given(st.integers(1, 60), st.floats(1e-3, 3), st.sampled_from([0, 0.5, 30]), st.integers(0, 99))
def test_any_scrap_of_a_track_is_analysed(frames, interval, grid, seed):
    random = np.random.default_rng(seed)
    x, y = np.cumsum(random.normal(1, 1, (frames, 2)) * (random.random((frames, 1)) < 0.8), axis=0).T
    spots = pd.DataFrame({"track": 0, "frame": np.cumsum(random.random(frames) < 0.05) + np.arange(frames)})
    found = detect_tumbles(spoiled(Tracks(spots.assign(x_um=x, y_um=y), interval), grid=grid))
    assert np.isfinite(found.defects.errors).all() and 0 <= found.defects.repeated_fraction < 1


def test_smoothing_is_told():
    noisy = spoiled(swims()[0], 0.2)
    found = estimate_defects(averaged(noisy, 3))[0]
    assert (found.smoothing, found.smoothing_width) == ("moving average", 3)
    assert_allclose(found.noise_um, 0.2, rtol=0.2)
    paths = [smoothed(each, "trend filter", 0.7) for each in np.split(noisy.positions, 30)]
    x, y = np.concatenate(paths).T
    found = estimate_defects(Tracks(noisy.spots.assign(x_um=x, y_um=y), 1 / 15))[0]
    assert found.smoothing == "trend filter" and found.smoothing_width == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize(
    "like",
    [
        Defects((0.05, 0.05, 0.5), (0, 0, 0), 0.2, "padded"),
        Defects((0.0, 0.0), (0.5, 0.5), 0.1, "frozen"),
        Defects((0.1, 0.1), (0, 0), 0.5, "interpolated"),
        Defects((0, 0, 0.5), (0, 0, 0), smoothing="trend filter", smoothing_width=0.7),
        Defects((0.2, 0.2), (0, 0), smoothing="moving average", smoothing_width=3),
    ],
)
def test_the_microscope_gives_a_simulation_the_defects_that_it_is_asked_for(like):
    path = np.pad(swims(1, 90, 100, rate=0)[0].positions, [(0, 0), (0, 1)])
    filmed = film(np.arange(len(path)) / 100, path, 0.06, None, len(like.noise_um), RandomKey(0, 0), like)
    found = estimate_defects(filmed)[0]
    assert found[3:5] == like[3:5] and found.repeated_fraction == pytest.approx(like.repeated_fraction, abs=0.01)
    assert found.smoothing_width == pytest.approx(like.smoothing_width, abs=0.05)
    assert_allclose(found[:2], like[:2], rtol=0.2, atol=0.04)
    assert len(filmed.spots) * 0.06 == pytest.approx(90, abs=0.2) and detect_with(filmed, defects=like).tumbles.empty


def test_a_simulated_cell_s_wobble_counts_towards_the_noise():
    wobbling = spoiled(swims(1, 90, rate=0, dimensions=3)[0], 0.15).positions
    like = Defects((0.2, 0.2), (0, 0))
    filmed = film(np.arange(len(wobbling)) / 15, wobbling, 1 / 15, None, 2, RandomKey(0, 0), like)
    assert_allclose(estimate_defects(filmed)[0].noise_um, 0.2, rtol=0.1)


@pytest.mark.parametrize(
    "table", [{"noise": 1}, {"noise_um": [1]}, {"grid_um": [1, "2"]}, {"repeated_fraction": 1}, {"smoothing": "x"}]
)
def test_bad_defects_in_a_fit_file_are_refused_by_name(table):
    with pytest.raises(InputError, match=next(iter(table))):
        read_defects(table, 2)
