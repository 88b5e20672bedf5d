"""The pathway in the mechanical cell: what is stored, what plug-ins see, resuming, and the response to steps."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tumblelab
from cells import SMALL, SMALL_MPCD, assert_same_output, stop_in
from chips import mask_overrides
from tumblelab.jobs import recording
from tumblelab.report.plots.time_series import time_figure
from tumblelab.report.wording import headline
from tumblelab.settings.signalling import kinetics_of
from tumblelab.signalling.switching import Switching
from tumblelab.simd.random import RandomKey

# The small cell with a pathway and motors that keep pace with it.
QUICK = {
    "protocol.kind": "switching",
    "protocol.duration": "700 tau0",
    "switching.reverse_rate": "0.005 /tau0",
    "switching.return_rate": "0.01 /tau0",
    "switching.signal_time": "50 tau0",
    "signalling.adaptation_time": "200 tau0",
    "signalling.noise": 0.03,
    "attractant.kind": "exponential",
    "attractant.length": "-20 um",
}


def quick(overrides=None):
    return tumblelab.load_settings(overrides=SMALL | QUICK | (overrides or {}))


def assert_senses(series, expected, rtol):
    assert np.ptp(series["attractant_uM"]) > 0
    assert_allclose(series["attractant_uM"], expected, rtol=rtol)


class Reader:
    def __init__(self):
        self.seen = []

    def act(self, cell):
        self.seen.append((cell.time_s, cell.attractant_uM, cell.activity, cell.methylation, cell.chey_p))


def test_the_signal_is_stored_plotted_and_read_by_plugins(tmp_path):
    reader = Reader()
    result = tumblelab.run(quick(), tmp_path / "run", plugins=[reader])
    series, columns = result.timeseries, ["attractant_uM", "activity", "methylation", "chey_p"]
    assert_senses(series, 100 * np.exp(series["x_um"] / -20), 1e-3)
    assert {tuple(row) for row in series[columns][1:-1].to_numpy()} <= {row[1:] for row in reader.seen}
    assert f"to {series['attractant_uM'].iloc[-1]:.3g} µM" in " ".join(headline(result))
    assert_allclose(series["chey_p"], series["activity"] / 0.29)
    assert {"attractant (µM)", "activity", "methylation"} <= {each.get_ylabel() for each in time_figure(result).axes}


def test_without_a_pathway_there_is_no_signal(tmp_path):
    reader, settings = Reader(), quick({"attractant.kind": "none", "protocol.duration": "20 tau0"})
    result = tumblelab.run(settings, tmp_path / "run", plugins=[reader])
    assert np.isnan(np.array(reader.seen)[:, 1:]).all() and "activity" not in result.timeseries


@pytest.mark.parametrize("is_registered", [False, True])
def test_a_run_resumes_bit_for_bit_without_the_code_of_its_attractant(tmp_path, monkeypatch, is_registered):
    monkeypatch.setattr("tumblelab.settings.registry._attractants", known := {})
    monkeypatch.setattr(recording, "_SECONDS_BETWEEN_UPDATES", 0)
    tumblelab.register_attractant("wave", lambda x, y, z, t: 50 + 5 * np.sin(x / 50 - 100 * t))
    settings = quick({"attractant.kind": "wave"} if is_registered else {})
    known.clear()
    whole = tumblelab.run(settings, tmp_path / "whole")
    with pytest.raises(tumblelab.Interrupted):
        tumblelab.run(settings, tmp_path / "cut", progress=stop_in("recording", 401))
    assert len(tumblelab.load(tmp_path / "cut").trajectory) < len(whole.trajectory)
    tumblelab.resume(tmp_path / "cut")
    assert (whole.trajectory.motor_torque[110:] < 0).any()
    assert_same_output(tmp_path / "cut", tmp_path / "whole")


def test_a_stored_run_with_a_signal_and_a_registered_attractant_resumes(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "format-4" / "signal", tmp_path / "run")
    before, after = tumblelab.load(folder).timeseries, tumblelab.resume(folder).timeseries
    assert len(after) > len(before) > 1
    assert_array_equal(after["methylation"][: len(before)], before["methylation"])
    assert_senses(after, 100 + after["x_um"], 2e-3)


@pytest.mark.slow
def test_the_cell_senses_in_mpcd(tmp_path):
    settings = tumblelab.load_settings(overrides=SMALL_MPCD | QUICK | {"protocol.duration": "20 tau0"})
    series = tumblelab.run(settings, tmp_path / "run").timeseries
    assert_senses(series, 100 * np.exp(series["x_um"] / -20), 1e-3)


@pytest.mark.slow
def test_the_cell_senses_the_field_of_a_chip(tmp_path):
    chip = mask_overrides(tmp_path, np.pad(np.ones((20, 40), bool), 1), 5.0)
    more = {"attractant.kind": "diffusion", "protocol.duration": "40 tau0", "geometry.start_place": ["2 um", "0 um"]}
    series = tumblelab.run(tumblelab.load_settings(overrides=chip | QUICK | more), tmp_path / "run").timeseries
    assert_senses(series, 50 + 5 * series["x_um"], 2e-3)


@pytest.mark.slow
def test_a_registered_attractant_reaches_the_workers_of_a_sweep(tmp_path):
    tumblelab.register_attractant("rising", lambda x, y, z, t: 10 * np.exp(1000 * np.minimum(t, 0.01)))
    sweep = {"attractant.kind": ["none", "rising"]}
    settings = quick({"protocol.duration": "2000 tau0", "signalling.adaptation_time": "10 s"})
    settings = tumblelab.change_settings(settings, {"protocol.bundle_period": "measured"})
    events = tumblelab.run_ensemble(settings, tmp_path / "cells", events=2, sweep=sweep, workers=2).events
    assert set(events["attractant.kind"]) == {"none"}


@pytest.mark.slow
@pytest.mark.parametrize("step_to", ["150 uM", "85 uM"])
def test_the_mechanical_cell_responds_to_a_step_and_recovers(step_to):
    """The real cell with two flagella. Its motors and its adaptation are made fast, so that seconds of it will do.

    The control is the motors of the same cell without the step, which draw the same random numbers.
    """
    overrides = {
        "flagella": {"count": 2, "length": "5 um"},
        "switching": {"reverse_rate": "4 /s", "return_rate": "40 /s", "signal_time": "10 ms", "signal_spread": 0.3},
        "signalling": {"adaptation_time": "1.5 s", "noise": 0},
        "attractant": {"kind": "step", "step_time": "3 s", "step_to": step_to},
        "protocol": {"duration": "15 s", "bundling_limit": "3000 tau0"},
    }
    settings, record = tumblelab.load_settings(preset="e-coli", overrides=overrides), []
    simulation, control = tumblelab.Simulation(settings), Switching(kinetics_of(settings), 2, RandomKey(settings.seed))
    while not simulation.finished:
        simulation.advance()
        if simulation.phase == "recording":
            usual = control.reversed_at(simulation.time - simulation.protocol.scheduler.schedule.switching_from)
            record.append((simulation.cell.time_s, (simulation.parts.motors.torque < 0).sum(), len(usual)))
    times, reversed_, usual = np.transpose(record)
    windows = [(start < times) & (times < end) for start, end in [(0, 3), (3.1, 4.5), (11, 15)]]
    before, during, after = (reversed_[each].sum() / usual[each].sum() for each in windows)
    assert simulation.failure is None and [before, after] == pytest.approx([1, 1], abs=0.15)
    starts = np.array([event.start_tau0 for event in simulation.events]) * settings.scales.tau0_s
    if step_to == "150 uM":
        assert during == 0 and not ((starts > 3.1) & (starts < 4.5)).any() and (starts > 4.5).any()
    else:
        assert during > 2
