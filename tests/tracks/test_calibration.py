import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import track_exports as exports
from track_exports import FRAMES, PIXELS, straight
from tumblelab import InputError, detect_tumbles, read_tracks

SPOTS = straight()


def corner(rate, count=90):
    """A cell at 20 µm/s that turns by a right angle half way."""
    frame = np.arange(count)
    x, y = 20 / rate * np.minimum(frame, count // 2), 20 / rate * np.maximum(frame - count // 2, 0)
    return pd.DataFrame({"frame": frame, "t (s)": frame / rate, "x (um)": x, "y (um)": y})


def rounded(table, places=2):
    return table.round({"t (s)": places})


@pytest.mark.parametrize("options", [{}, {"frame_interval": "16.6667 ms"}])
@pytest.mark.parametrize("without", [[], ["frame"]])
def test_rounded_times_give_the_true_interval(options, without):
    tracks = read_tracks(rounded(corner(60)).drop(columns=without), **options)
    assert_allclose(tracks.speeds(), np.full(89, 20), rtol=1e-5)
    assert len(detect_tumbles(tracks).tumbles) == 1
    assert options or "60 frames per second" in tracks.notes[0]


@given(
    st.sampled_from([7, 12.5, 15, 24, 29.97, 30, 40, 45, 50, 60, 64, 100]),
    st.integers(2, 4),
    st.integers(0, 50),
    st.sets(st.integers(1, 48).map(lambda n: 4 * n), max_size=4),
)
def test_frames_are_recovered_from_rounded_times_with_gaps(rate, places, start, lost):
    table = rounded(corner(rate, 200 + start)[start:].reset_index(drop=True).drop(list(lost)), places)
    tracks = read_tracks(table.drop(columns="frame"))
    assert list(np.diff(tracks.spots["frame"])) == list(np.diff(table["frame"]))
    assert tracks.frame_interval_s == pytest.approx(1 / rate, rel=2e-3)


def test_times_that_may_be_rounded_or_skip_frames_need_the_interval():
    table = rounded(corner(100)[lambda table: table["frame"] % 3 < 2]).drop(columns="frame")
    with pytest.raises(InputError, match="may be rounded, or frames may be missing"):
        read_tracks(table)
    assert_allclose(read_tracks(table, frame_interval="10 ms").speeds(), np.full(30, 20))


@pytest.mark.parametrize(
    ("without", "options"),
    [([], {}), ([], FRAMES), ([], {"frame_interval": "25 ms"}), (["t (s)"], {"frame_interval": "25 ms"})],
)
def test_frame_numbers_may_go_in_steps(without, options):
    table = corner(20, 30).assign(frame=lambda table: 2 * table["frame"] + 1)
    tracks = read_tracks(table.drop(columns=without), **options)
    assert_allclose(tracks.speeds(), np.full(29, 20))
    assert len(detect_tumbles(tracks).tumbles) == 1 and "steps of 2" in tracks.notes[0]


def test_a_pause_in_the_times_is_not_spread_over_the_frames():
    table = corner(20)
    table.loc[40:, "t (s)"] += 3
    with pytest.raises(InputError, match="row 40: the times do not keep pace"):
        read_tracks(table)
    assert_allclose(read_tracks(table, columns={"frame": ""}).speeds(), np.full(88, 20))


def test_a_late_timestamp_does_no_harm():
    table = corner(20)
    table.loc[40, "t (s)"] += 0.04
    assert read_tracks(table).frame_interval_s == pytest.approx(0.05, rel=1e-3)


def test_an_interval_that_is_not_credible_is_asked_for(read):
    text = exports.trackmate(SPOTS.assign(t=SPOTS["frame"] * 50))
    for each in text, text.replace("(sec)", ""):
        with pytest.raises(InputError, match=r"50 s per frame.*frame_interval"):
            read(each)
    assert "replaces the file's 50 s" in read(text, **FRAMES).notes[-1]


@pytest.mark.parametrize("text", ["20 fps", "20FPS", "20 Hz", "1/20 s", "0.02 kHz", "20 frames/s", "50 ms/frame"])
def test_the_interval_may_be_a_rate_or_a_fraction(text):
    assert read_tracks(SPOTS, frame_interval=text).frame_interval_s == pytest.approx(0.05)


@pytest.mark.parametrize("text", ["0 fps", "1/0 s", "20", "1/20", "20 dpi", "-20 fps"])
def test_other_intervals_are_refused(text):
    with pytest.raises(InputError, match="frame_interval"):
        read_tracks(SPOTS, frame_interval=text)


def test_z_in_slices_needs_its_own_spacing():
    frame = np.arange(8)
    voxels = pd.DataFrame({"particle": 0, "frame": frame, "x": 2.4 * frame, "y": 9.0, "z": 0.4 * frame})
    sized = FRAMES | {"pixel_size": "0.25 um"}
    in_plane = voxels.assign(xum=voxels["x"] / 4, yum=voxels["y"] / 4)
    whole = pd.DataFrame({"frame": frame, "x (um)": 0.6 * frame, "y (um)": 0, "z": 2 * frame})
    for table, options, spacing in (voxels, sized, "2 um"), (in_plane, FRAMES, "2 um"), (whole, FRAMES, "0.4 um"):
        with pytest.raises(InputError, match="z_spacing"):
            read_tracks(table, **options)
        assert_allclose(read_tracks(table, **options, z_spacing=spacing).speeds(), np.full(7, 20))
        assert_allclose(read_tracks(table, **options, columns={"z": ""}).speeds(), np.full(7, 12))
    for options in FRAMES, sized:
        assert_allclose(read_tracks(in_plane.assign(zum=2 * voxels["z"]), **options).speeds(), np.full(7, 20))


def test_a_unit_in_a_column_of_its_own_counts(read):
    with pytest.raises(InputError, match="in um, not in pixels"):
        read(exports.imaris(SPOTS), **PIXELS)
    with pytest.raises(InputError, match="in nm and in um"):
        read(exports.imaris(SPOTS).replace("µm", "nm", 1), **FRAMES)
    tracks = read_tracks(SPOTS.assign(Unit="nm", time_unit="ms"))
    assert tracks.frame_interval_s == pytest.approx(5e-5) and tracks.positions[0, 0] == pytest.approx(0.10025)


@pytest.mark.parametrize(
    ("unit", "wrong", "size"), [("micron", "1 um", 1), ("inch", "96 dpi", 1 / 96), ("cm", "1/30 cm", 1 / 30)]
)
def test_a_wrong_calibration_needs_an_explicit_override(read, unit, wrong, size):
    text = exports.trackmate(SPOTS.assign(x=SPOTS["x"] * 2 * size, y=SPOTS["y"] * 2 * size), unit)
    for options in [{"pixel_size": "0.5 um"}] + [{}] * (unit != "micron"):
        with pytest.raises(InputError, match="file_pixel_size"):
            read(text, **options)
    with pytest.raises(InputError, match="true `pixel_size`"):
        read(text, file_pixel_size=wrong)
    assert_allclose(read(text, pixel_size="0.5 um", file_pixel_size=wrong).positions, SPOTS[["x", "y"]])


@pytest.mark.parametrize("track", ["particle", "track"])
@pytest.mark.parametrize(("unit", "size"), [("m", 1e6), ("mm", 1e3)])
def test_the_advice_for_positions_in_another_unit_works(track, unit, size):
    positions = SPOTS[["x", "y"]].assign(z=0.75 * SPOTS["frame"])
    table = (positions / size).assign(**{track: SPOTS["track"]}, frame=SPOTS["frame"])
    with pytest.raises(InputError, match=f'give pixel_size="1 {unit}"'):
        read_tracks(table, **FRAMES)
    assert_allclose(read_tracks(table, **FRAMES, pixel_size=f"1 {unit}").positions, positions)


def test_nanometres_without_a_unit_are_asked_about():
    table = SPOTS.assign(x=SPOTS["x"] * 1e3, y=SPOTS["y"] * 1e3)
    with pytest.raises(InputError, match='give pixel_size="1 nm"'):
        read_tracks(table)
    assert_allclose(read_tracks(table, pixel_size="1 nm").speeds(), 20, rtol=1e-5)


@pytest.mark.parametrize("name", ["{} (m)", "{}_m", "{} [metres]", "{}_meters", "{}..m.", "pos_{}_m"])
def test_metres_may_stand_in_the_header(name):
    table = SPOTS.assign(x=SPOTS["x"] / 1e6, y=SPOTS["y"] / 1e6).rename(columns={a: name.format(a) for a in "xy"})
    assert_allclose(read_tracks(table).positions, SPOTS[["x", "y"]])


def test_mtrackj_without_times_needs_the_interval(read):
    text = exports.mtrackj(SPOTS.assign(t=0)[::-1])
    with pytest.raises(InputError, match="frame_interval"):
        read(text)
    tracks = read(text, **FRAMES)
    assert_allclose(tracks.positions, SPOTS[["x", "y"]])
    assert tracks.frame_interval_s == pytest.approx(0.05) and "PID was taken for the frame" in tracks.notes[-1]
