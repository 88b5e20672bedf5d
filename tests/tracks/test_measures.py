import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tumblelab import Tracks, detect_tumbles
from tumblelab.tracks.analysis.comparison import judge
from tumblelab.tracks.analysis.curves import direction_correlation, run_survival
from tumblelab.tracks.analysis.measures import SWIMMER_COLUMNS, measure
from tumblelab.tracks.transport.spreading import squared_displacement
from walks import INTERVAL, walks


def swimmers(random, count, speed=20.0):
    """Cells that differ in everything. Pooled, they have 20 µm/s, 0.5 tumbles a second, 70° ± 25° and 0.2 s."""
    rows = []
    for seconds in random.uniform(5, 25, count):
        tumbles = random.poisson(seconds * random.gamma(4, 0.125))
        angles = random.normal(random.normal(70, 15), 20, tumbles)
        of_angles = angles.mean() if tumbles else np.nan, angles.std(ddof=1) if tumbles > 1 else np.nan
        rows.append([seconds, random.normal(speed, 4), seconds, tumbles, *of_angles, random.gamma(9, 0.2 / 9)])
    return pd.DataFrame(rows, columns=SWIMMER_COLUMNS)


@pytest.mark.slow
@pytest.mark.parametrize("count", [6, 20])
def test_an_interval_holds_the_truth_95_times_of_100_though_cells_differ(count):
    random, truths = np.random.default_rng(0), {"speed": 20, "tumble_rate": 0.5, "angle": 70, "angle_sd": 25}
    tables = [swimmers(random, count) for _ in range(150)]
    for name, truth in truths.items():
        ends = np.array([each for table in tables if (each := measure(table, name).interval)])
        assert 0.86 < np.mean((ends[:, 0] < truth) & (truth < ends[:, 1])) < 0.995, name


def test_pooling_by_track_loses_nothing_and_a_few_tracks_get_no_interval():
    found = detect_tumbles(walks(30, 10, spread=0.2))
    summary, values = found.summary(), found.measures["value"]
    assert_allclose(values[["angle", "angle_sd"]], [summary["mean_angle_deg"], summary["sd_angle_deg"]])
    assert values["speed"] == pytest.approx(found.run_speeds.mean())
    assert detect_tumbles(walks(4, 30)).summary()["measures"]["speed"]["low"] is None


def test_short_tracks_give_the_same_rate_and_run_times_as_long_ones():
    long = walks(60, 48, rate=0.3, angle=120)
    short = Tracks(long.spots.assign(track=long.spots.index // 25), INTERVAL)
    whole, cut = detect_tumbles(long), detect_tumbles(short)
    assert cut.summary()["tumbles_per_s"] < 0.8 * whole.summary()["tumbles_per_s"]
    assert measure(cut.swimmers, "tumble_rate").value == pytest.approx(whole.measures["value"]["tumble_rate"], rel=0.06)
    for found in whole, cut:
        early, late = np.interp([0.48, 1.2], *run_survival(found))
        assert late / early == pytest.approx(np.exp(-0.3 * 0.72), abs=0.05)


def test_the_curves_of_a_walk_that_forgets_its_direction_at_each_tumble():
    walked = walks(300, 16, rate=1)
    found = detect_tumbles(Tracks(walked.spots[walked.spots["frame"] != 120], INTERVAL))  # a gap is no step
    keeps = 1 - INTERVAL  # the chance that one step has the direction of the last
    direction, spread = direction_correlation(found), squared_displacement(found.transport.sums["diffusion"])
    spread = spread[spread["lag_s"] < 9]  # of which each track has two
    assert_allclose(direction["value"], keeps ** (direction["lag_s"] / INTERVAL), atol=0.04)
    steps = spread["lag_s"] / INTERVAL
    exact = (
        (20 * INTERVAL) ** 2
        / 2
        * (steps * (1 + keeps) / (1 - keeps) - 2 * keeps * (1 - keeps**steps) / (1 - keeps) ** 2)
    )
    assert_allclose(spread["value"], exact, rtol=0.1)
    assert spread["lag_s"].max() > 6 and ((spread["low"] < exact) & (exact < spread["high"])).mean() > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 8])
def test_a_difference_is_seldom_invented_and_a_large_one_is_found(count):
    random = np.random.default_rng(1)
    measured = swimmers(random, 100)
    same, slow = ([judge(swimmers(random, count, v), measured, "speed").verdict for _ in range(60)] for v in (20, 6))
    assert sum(verdict in ("lower", "higher") for verdict in same) <= 6 and slow.count("lower") > 52
    assert ("unsure" if count == 1 else "alike") in same


def test_a_verdict_can_be_checked_from_the_printed_figures():
    random = np.random.default_rng(3)
    measured, seen = swimmers(random, 60), set()
    for speed in np.linspace(13, 27, 40):
        judged = judge(swimmers(random, random.choice([2, 6, 40]), speed), measured, "speed")
        ours, theirs, low, high = (float(f"{x:.3g}") for x in (judged[0].value, judged[1].value, *judged.interval))
        if abs(ours - theirs) <= 0.1 * theirs:
            expected = "alike" if low >= 0.7 * theirs and high <= 1.3 * theirs else "unsure"
        else:
            expected = "lower" if high < theirs else "higher" if low > theirs else "unsure"
        assert judged.verdict == expected
        seen.add(expected)
    assert len(seen) == 4


def test_a_few_tumbles_decide_nothing_but_none_in_a_long_time_do():
    random = np.random.default_rng(2)
    measured, straight = swimmers(random, 200), swimmers(random, 10).assign(tumbles=0, angle_deg=np.nan)
    assert [judge(straight, measured, name).verdict for name in ("tumble_rate", "angle")] == ["lower", "too few"]
    assert judge(straight.assign(watched_s=1), measured, "tumble_rate").verdict == "too few"
    assert judge(swimmers(random, 2, 6), measured[:3], "speed").verdict == "too few"
