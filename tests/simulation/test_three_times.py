"""A tumble's reversal, reorientation and rebundling, and a run's height at a wall."""

import math
import shutil

import numpy as np
import pytest

import tumblelab
from cells import REAL, SMALL
from tumblelab.report.render.movie import snapshot_frames
from tumblelab.report.wording import headline
from tumblelab.simulation.measure.columns import median_times
from tumblelab.simulation.measure.heading import reorientation_time

PERIOD, REVERSED_AT, BACK_AT = 10, 400, 600  # τ0


def heading(degrees):
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), 0])


def made_up_tumble(turn_at, closed_at, until=8000, tumble_end="swimming"):
    """The detector's row for a cell that swims on evenly, turns by 90° at one time and closes its bundle at another."""
    plan = {"protocol.kind": "run", "protocol.tumble_end": tumble_end, "protocol.rebundling_limit": "300 tau_b"}
    simulation = tumblelab.Simulation(tumblelab.load_settings(overrides=SMALL | plan))
    while simulation.protocol is None:
        simulation.advance()
    detector, position = simulation.protocol.detector, np.zeros(3)
    run = simulation.sample._replace(polymorph_fractions=np.eye(3)[[0, 0]])
    for now in range(1, until):
        direction = heading(90 * (now > turn_at))
        position = position + 0.03 * direction
        width = 5 if REVERSED_AT < now < closed_at else 0.5
        sample = run._replace(midpoint=position, orientation=direction, moment=width * run.moment)
        detector.follow(sample, now, 1)
        if now == REVERSED_AT:
            detector.begin([0], sample, now, math.nan)
        if now == BACK_AT:
            detector.notice([], now, 1)
    detector.give_up(sample, until, "the recording ended")
    assert detector.state.is_settled
    return simulation.events[0]


def test_a_turn_while_the_bundle_closes_is_counted():
    event = made_up_tumble(turn_at=1200, closed_at=1300)
    assert event.end_tau0 == pytest.approx(BACK_AT, abs=PERIOD) and event.gamma_deg < 1
    assert (event.reversal_time_tau0, event.rebundling_time_tau0) == (200, 900)
    assert event.reorientation_deg == pytest.approx(90) and 800 <= event.reorientation_time_tau0 < 800 + 15 * PERIOD


@pytest.mark.parametrize("until", [1700, 8000], ids=["the recording ends", "the limit is reached"])
def test_a_bundle_that_stays_open_has_no_rebundling_time_but_keeps_its_turn(until):
    event = made_up_tumble(turn_at=1200, closed_at=math.inf, until=until)
    assert math.isnan(event.rebundling_time_tau0) and event.reorientation_deg == pytest.approx(90)


def test_a_tumble_that_ends_by_its_bundle_has_the_three_times_too():
    event = made_up_tumble(turn_at=500, closed_at=900, tumble_end="bundle")
    assert event.end_tau0 == 900 and event.reorientation_deg == event.gamma_deg == pytest.approx(90)
    times = median_times([event], tumblelab.load_settings().scales)
    assert (times["reversal_time_tau0"], times["rebundling_time_tau0"]) == (200, 500)
    assert 100 < times["reorientation_time_tau0"] <= 100 + PERIOD


@pytest.mark.parametrize(("angles", "expected"), [([0, 5, 15], 0), ([0, 50, 80, 90], 2), ([0, 90, 140, 95, 90], 3)])
def test_a_cell_has_reoriented_once_it_stays_on_its_final_heading(angles, expected):
    assert reorientation_time([[time, *heading(angle)] for time, angle in enumerate(angles)]) == expected


def test_a_run_of_format_4_that_was_stopped_while_its_bundle_closed_goes_on(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-4" / "closing", tmp_path / "run")
    before = tumblelab.load(folder).events.iloc[0]
    result = tumblelab.resume(folder)
    after = result.events.iloc[0]
    assert math.isnan(before["reorientation_deg"]) and after["reorientation_deg"] > 0
    assert after["gamma_deg"] == before["gamma_deg"] and after["rebundling_time_s"] > after["reversal_time_s"]


def test_a_real_bundle_is_narrow_when_it_is_said_to_have_closed(tmp_path):
    settings = tumblelab.load_settings(preset="e-coli", overrides=REAL | {"protocol.kind": "tumble"})
    result = tumblelab.run(settings, tmp_path)
    event, series = result.events.iloc[0], result.timeseries
    since, closed = series["time_s"] - event["start_s"], event["rebundling_time_s"]
    assert event["reversal_time_s"] == pytest.approx(0.2, abs=1e-3)
    assert series["dispersion"][since.between(0.2, closed)].max() > 1.5
    assert series["dispersion"][since.between(closed, closed + 0.015)].max() < 1.55
    assert result.summary["rebundling_time_s"] == pytest.approx(closed)
    assert snapshot_frames(result).time_tau0[-1] * result.summary["tau0_s"] == pytest.approx(
        event["start_s"] + closed, abs=0.002
    )
    words = " ".join(headline(result))
    assert "rebundled" not in words and f"the bundle had closed after {closed:.3g} s" in words


@pytest.mark.parametrize(("kind", "expected"), [("wall", 5), ("slit", 22.5)])
def test_the_height_of_a_wall_run_leaves_out_the_time_after_escape(kind, expected):
    settings = tumblelab.load_settings(overrides=SMALL | {"protocol.kind": "run", "geometry.kind": kind})
    simulation = tumblelab.Simulation(settings)
    while simulation.protocol is None:
        simulation.advance()
    for now, height in enumerate([4, 6, 30, 50], 1):
        simulation.protocol.observe(simulation.sample, simulation.sample._replace(height=height), now, 1)
    assert simulation.run_averages.height == expected
