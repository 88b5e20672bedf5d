import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tumblelab import Tracks, detect_tumbles

RULES = pytest.mark.parametrize("rule", ["berg-brown", "speed-drop"])


def film(*cells, interval=0.1, seed=0):
    """Each cell is a list of (seconds, speed), and turns left before each run. There are 30 nm of noise."""
    random, spots = np.random.default_rng(seed), []
    for track, spells in enumerate(cells):
        turns = np.cumsum([speed > 0 for _, speed in spells])
        steps = [
            [speed * interval * 1j**turn] * round(time / interval)
            for (time, speed), turn in zip(spells, turns, strict=True)
        ]
        path = np.cumsum(np.concatenate([[0], *steps]))
        x, y = np.array([path.real, path.imag]) + random.normal(0, 0.03, (2, len(path)))
        spots.append(pd.DataFrame({"track": track, "frame": range(len(path)), "x_um": x, "y_um": y}))
    return Tracks(pd.concat(spots, ignore_index=True), interval)


def diffusing(coefficient, interval, seconds, count):
    frames = round(seconds / interval)
    steps = np.random.default_rng(0).normal(0, np.sqrt(2 * coefficient * interval), (2, count, frames))
    (x, y), (track, frame) = steps.cumsum(axis=2).reshape(2, -1), np.divmod(np.arange(count * frames), frames)
    return Tracks(pd.DataFrame({"track": track, "frame": frame, "x_um": x, "y_um": y}), interval)


RUN, TUMBLE = (1, 20), (0.2, -1.5)
SWIMMER = [RUN, TUMBLE, RUN, TUMBLE, RUN]


@pytest.mark.slow
@RULES
@pytest.mark.parametrize("coefficient", [0.2, 2])
@pytest.mark.parametrize("interval", [0.02, 0.1])
def test_diffusing_cells_do_not_swim_or_tumble(rule, coefficient, interval):
    summary = detect_tumbles(diffusing(coefficient, interval, 10, 100), rule).summary()
    assert (summary["non_swimmers"], summary["tumbles"], summary["tumbles_per_s"]) == (100, 0, None)


def test_few_diffusing_cells_pass_for_swimmers_in_one_second():
    assert detect_tumbles(diffusing(0.5, 0.05, 1, 1000)).summary()["swimmers"] < 20


@RULES
def test_the_rate_is_that_of_the_swimmers(rule):
    found = detect_tumbles(film(SWIMMER, [(10, 0)], [(10, 1.5)], [(0.1, 20)]), rule)
    assert list(found.motility) == ["swimmer", "non-swimmer", "non-swimmer", "too short"]
    summary = found.summary()
    assert summary.items() >= {"swimmers": 1, "non_swimmers": 2, "too_short_tracks": 1, "stops": 0}.items()
    assert summary["tumbles_per_s"] == pytest.approx(2 / 3.4)


@pytest.mark.slow
@RULES
@given(st.integers(3, 200), st.sampled_from([0, 2, 5]), st.integers(0, 100))
def test_a_long_stop_is_listed_apart_and_leaves_the_tumbles_as_they_are(rule, seconds, where, seed):
    spells = [RUN, TUMBLE, RUN, TUMBLE, RUN]
    spells[where:where] = [RUN, (seconds, 0)] if where == 2 else [(seconds, 0)]
    found = detect_tumbles(film(spells, seed=seed), rule)
    assert list(found.stops["duration_s"]) == pytest.approx([seconds], abs=0.11)
    assert list(found.tumbles["duration_s"]) == pytest.approx([0.2, 0.2])
    assert found.tumbles["run_s"].count() == (where != 2)
    assert found.swimming_time_s == pytest.approx(3.4 + (where == 2), abs=0.11)


@RULES
def test_gaps_do_not_hide_a_stop(rule):
    spots = film([*SWIMMER, (20, 0)]).spots
    found = detect_tumbles(Tracks(spots[(spots["frame"] < 40) | (spots["frame"] % 10 > 0)], 0.1), rule)
    assert len(found.stops) == 1 and found.swimming_time_s == pytest.approx(3.4, abs=0.11)


@RULES
def test_a_tumble_starts_when_the_cell_stands_still_even_if_it_creeps_straight_on(rule):
    path = np.cumsum([0, *[2] * 10, 0.05, 0.05, *[2j] * 10])
    spots = pd.DataFrame({"track": 0, "frame": range(len(path)), "x_um": path.real, "y_um": path.imag})
    assert list(detect_tumbles(Tracks(spots, 0.1), rule).tumbles["duration_s"]) == pytest.approx([0.2])


def test_a_slow_swimmer_and_one_in_a_slow_film_count():
    assert list(detect_tumbles(film([(3, 5), TUMBLE, (3, 5)])).motility) == ["swimmer"]
    assert list(detect_tumbles(film([RUN] * 9, interval=1)).motility) == ["swimmer"]


def test_the_command_gives_medians_and_lists_stops(cli, tmp_path):
    spots = film([*SWIMMER, (0.8, 0), RUN, (10, 0), RUN]).spots
    spots.assign(track="=cell").to_csv(path := tmp_path / "spots.csv", index=False)
    command = "tracks", path, "--frame-interval", "10 fps", "--stops", tmp_path / "stops.csv"
    status, output, _ = cli(*command, "--json")
    expected = {"median_tumble_time_s": 0.2, "mean_tumble_time_s": 0.4, "median_run_time_s": 1, "median_angle_deg": 90}
    assert status == 0 and {key: json.loads(output)[key] for key in expected} == pytest.approx(expected, rel=0.02)
    assert (tmp_path / "stops.csv").read_text().split() == ["track,start_s,duration_s", "'=cell,5.2,10"]
    assert cli(*command, "--out", tmp_path / "tumbles.csv")[0] == 2 and not (tmp_path / "tumbles.csv").exists()
    assert "non-swimmers" in cli(*command[:4])[1]
