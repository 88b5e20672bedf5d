import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest

import tumblelab
from cells import SMALL
from tumblelab.report.wording import headline
from tumblelab.simulation.measure.sampling import RunAverages, Sample
from tumblelab.simulation.measure.stalls import StallDetector, can_stall

SLIT = tumblelab.load_settings(preset="e-coli", overrides={"geometry.kind": "slit"})
PERIOD, SPEED = 100.0, 0.013
IN_A_SLIT = SMALL | {
    "geometry.kind": "slit",
    "fluid.box": ["100 a0", "100 a0", "60 a0"],
    "geometry.start_height": "5 a0",
}
RUN = {"protocol.kind": "run", "protocol.duration": "400 tau0", "protocol.bundle_period": "5 tau0"}


def follow(*legs, height=6.0, is_forwards=True):
    """A wobbling cell goes along x. Each leg is a speed, and a time in periods."""
    speeds = np.concatenate([np.full(10 * periods, speed) for speed, periods in legs])
    phases, samples = np.arange(len(speeds)) * math.tau / 37, []
    for centre in np.column_stack([speeds.cumsum() * PERIOD / 10, 2 * np.cos(phases), 2 * np.sin(phases)]):
        samples.append(Sample(centre, centre, np.eye(3)[0], np.eye(3), np.eye(3), 1.0, np.ones((1, 1)), height, centre))
    stalls, run = StallDetector(SLIT), RunAverages()
    for before, after in itertools.pairwise(samples):
        run.add(before, after, PERIOD / 10)
        stalls.follow(after, PERIOD / 10, PERIOD, is_forwards, run)
    return stalls.fraction, run.speed


def test_a_stall_is_timed_and_left_out_of_the_speed():
    fraction, speed = follow((SPEED, 300), (0, 400), (SPEED, 300))
    assert fraction == pytest.approx(0.4, abs=0.015)  # it takes in the way across one body width
    assert speed == pytest.approx(SPEED, rel=1e-3)


def test_a_short_pause_or_one_far_from_solids_or_with_a_motor_reversed_is_no_stall():
    assert follow((SPEED, 80), (0, 20)) == pytest.approx((0, 0.8 * SPEED), rel=0.01)
    for how in {"height": 30.0}, {"is_forwards": False}:
        assert follow((SPEED, 50), (0, 50), **how) == pytest.approx((0, SPEED / 2), rel=0.01)


@pytest.mark.parametrize(
    "change", [{"geometry.kind": "wall"}, {"flow.kind": "poiseuille", "flow.shear_rate": "1 /s"}], ids=str
)
def test_none_are_looked_for_at_one_wall_or_in_a_flow(change):
    assert can_stall(SLIT)
    assert not can_stall(tumblelab.change_settings(SLIT, change))


@pytest.fixture(scope="module")
def weak():
    """Its motors hardly move it."""
    return tumblelab.load_settings(overrides=IN_A_SLIT | RUN | {"motor.torque": "1 kT", "fluid.noise": False})


def test_a_run_reports_its_stall_and_an_older_folder_opens_without(weak, tmp_path):
    result = tumblelab.run(weak, tmp_path)
    assert result.summary["stalled_fraction"] > 0.95
    assert "The cell was stalled for " in (text := " ".join(headline(result)))
    assert "Speeds leave stalls out" in text
    del result.summary["stalled_fraction"]
    (tmp_path / "summary.json").write_text(json.dumps(result.summary), encoding="utf-8")
    assert "stall" not in " ".join(headline(tumblelab.load(tmp_path)))


@pytest.mark.parametrize("kind", ["run", "tumble"])
def test_an_ensemble_has_each_cells_fraction(weak, kind, tmp_path):
    change = {"protocol.kind": kind, "protocol.lead_time": "200 tau0"}
    result = tumblelab.run_ensemble(tumblelab.change_settings(weak, change), tmp_path, events=2, workers=1)
    table = tmp_path / ("cells.csv" if kind == "run" else "events.csv")
    assert result.summary["stalled_fraction"] == pytest.approx(pd.read_csv(table)["stalled_fraction"].mean())
    assert "2 of 2 cells stalled" in " ".join(headline(result))
    pd.read_csv(table).drop(columns="stalled_fraction").to_csv(table, index=False)
    assert "cells stalled" not in " ".join(headline(tumblelab.load(tmp_path)))


def test_a_stall_goes_on_through_a_checkpoint(weak):
    first, resumed = tumblelab.Simulation(weak), tumblelab.Simulation(weak)
    while first.phase != "recording" or first.time < 100:
        first.advance()
    values, arrays = first.state()
    resumed.restore(json.loads(json.dumps(values)), arrays)
    first.run(), resumed.run()
    assert resumed.protocol.stalls.fraction == first.protocol.stalls.fraction > 0.95
