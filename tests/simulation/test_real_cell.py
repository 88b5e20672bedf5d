"""Switching motors, tumbles that end by the swimming, populations, and the preset e-coli as a whole."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import tumblelab
from cells import REAL, assert_same_output, stop_in
from tumblelab.settings.population import draw_cell
from tumblelab.simulation.measure.heading import HEADING_PERIODS, RecentPath
from tumblelab.simulation.measure.observables import angle_between
from tumblelab.simulation.measure.reversals import Reversals
from tumblelab.validation.real_cell import switching_figures, switching_record


def real(overrides=None, preset="e-coli"):
    return tumblelab.load_settings(preset=preset, overrides=REAL | (overrides or {}))


@pytest.mark.parametrize(("spread", "lowest", "highest"), [(0, 2.85, 3.15), (0.5, 1.5, 2.5)])
def test_motors_switch_at_their_rates_and_only_the_signal_couples_them(spread, lowest, highest):
    rates = {"switching.reverse_rate": "2 /s", "switching.return_rate": "6 /s", "switching.signal_time": "0.2 s"}
    settings = real({"flagella.count": 3, "switching.signal_spread": spread, **rates})
    reverse, back, independent, _ = switching_figures(*switching_record(settings, 200))
    assert (reverse, back) == pytest.approx((2, 6), rel=0.15) and lowest < independent < highest


def wobbling(path, start, velocity, turns_per_stride, strides, time):
    """Ten samples to a stride of length 1, on a helix of radius 1."""
    for _ in range(10 * strides):
        time, start = time + 0.1, start + 0.1 * velocity
        phase = math.tau * turns_per_stride * time
        path.add(start + np.array([0, math.cos(phase), math.sin(phase)]), 1.0, time, 0.1, 1.0)
    return start, time


@given(st.floats(0.12, 0.4), st.floats(45, 180))
def test_a_wobbling_course_is_steady_only_once_a_turn_lies_behind_it(turns, degrees):
    path, old = RecentPath(), np.array([1.0, 0, 0])
    new = np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees)), 0])
    position, time = wobbling(path, np.zeros(3), old, turns, HEADING_PERIODS, 0)
    assert path.is_steady(1) and not path.is_steady(4) and angle_between(path.velocity(), old) < 2
    position, time = wobbling(path, position, new, turns, HEADING_PERIODS // 2, time)
    assert not path.is_steady(1)
    wobbling(path, position, new, turns, HEADING_PERIODS // 2, time)
    assert path.is_steady(1) and angle_between(path.velocity(), old) == pytest.approx(degrees, abs=2)


def test_each_reversal_keeps_the_forms_that_led_in_turn():
    record = Reversals()
    for motors, forms in [
        ([1], [[1, 0, 0], [0.8, 0.2, 0]]),
        ([1], [[1, 0, 0], [0.5, 0.4, 0.1]]),
        ([1, 0], [[0.9, 0.1, 0], [0.1, 0.3, 0.6]]),
        ([], [[0, 1, 0], [0, 1, 0]]),
        ([1], [[1, 0, 0], [0.5, 0, 0.5]]),
    ]:
        record.notice(motors)
        record.follow(np.array(forms), 2.0)
    expected = {"motors": 2, "motors_at_once": 2, "reversed_s": 4, "forms": "1: b > c; 0: none; 1: c"}
    assert record.columns("abc", 0.5) == expected


def test_a_population_has_the_means_and_spreads_that_it_is_given():
    spreads = {"count_mean": 5, "count_sd": 1.2, "length_sd": "1 um", "body_length_sd": "0.3 um"}
    settings = tumblelab.load_settings(preset="e-coli", overrides={"population": spreads})
    random = np.random.default_rng(0)
    cells = [draw_cell(settings, random) for _ in range(60)]
    counts, bodies = np.array([(cell.flagella.count, cell.body.length) for cell in cells]).T
    lengths = np.concatenate([cell.flagella.lengths for cell in cells])
    for values, mean, sd in (counts, 5, 1.2), (bodies, 25, 3), (lengths, 76, 10):
        assert values.mean() == pytest.approx(mean, abs=3 * sd / math.sqrt(len(values)))
        assert values.std() == pytest.approx(sd, rel=0.3)
    assert not cells[0].population.varies and draw_cell(cells[0], random) is cells[0]


def test_the_medium_sets_the_clock_and_a_thicker_one_slows_the_cell(tmp_path):
    steady = {"protocol.kind": "run", "fluid.noise": False, "motor.law": "constant", "motor.torque": "500 pN*nm"}
    thin, thick = (
        tumblelab.run(real(steady | {"medium.viscosity": each, "protocol.duration": time}), tmp_path / time).summary
        for each, time in [("1 mPa*s", "0.05 s"), ("3 cP", "150 ms")]
    )
    assert thick["speed_um_per_s"] == pytest.approx(thin["speed_um_per_s"] / 3, rel=1e-3)
    assert thick["bundle_frequency_hz"] == pytest.approx(thin["bundle_frequency_hz"] / 3, rel=1e-3)
    assert thick["timing"]["simulated_tau0"] * thick["tau0_s"] == pytest.approx(0.15, rel=1e-3)


@pytest.fixture(scope="module")
def switching_run(tmp_path_factory):
    return tumblelab.run(real(), tmp_path_factory.mktemp("real") / "run")


def test_the_events_of_switching_motors_are_what_the_trajectory_shows(switching_run):
    events, frames = switching_run.events, switching_run.trajectory
    seconds, in_reverse = frames.time_tau0 * switching_run.summary["tau0_s"], frames.motor_torque < 0
    assert len(events) > 1 and (events["status"][:-1] == "rebundled").all() and list(events)[:2] == ["event", "status"]
    for event in events[:-1].itertuples():
        within = (seconds >= event.start_s) & (seconds <= event.start_s + event.duration_s)
        assert event.motors == in_reverse[within].any(axis=0).sum()
        assert event.reversed_s == pytest.approx(in_reverse[within].any(axis=1).sum() * 0.002, abs=0.01)
        ends = np.array([-0.15, -0.03, event.duration_s + 0.03, event.duration_s + 0.15]) + event.start_s
        a, b, c, d = np.transpose([np.interp(ends, seconds, axis) for axis in frames.body_position.T])
        assert event.gamma_deg == pytest.approx(angle_between(b - a, d - c), abs=25)


def test_a_real_cell_resumes_bit_for_bit_within_a_tumble(switching_run, tmp_path, monkeypatch):
    monkeypatch.setattr("tumblelab.jobs.recording._SECONDS_BETWEEN_UPDATES", 0)
    first = switching_run.events.iloc[0]
    share = (first["start_s"] + first["duration_s"] / 2) / (
        switching_run.settings.protocol.duration * switching_run.summary["tau0_s"]
    )

    def stop(progress):
        stop_in("recording", share * progress.total)(progress)

    with pytest.raises(tumblelab.Interrupted):
        tumblelab.run(real(), tmp_path, progress=stop)
    tumblelab.resume(tmp_path)
    assert_same_output(switching_run.folder, tmp_path)


def test_a_real_motor_at_its_full_torque_changes_the_form_only_in_reverse():
    shares = {}
    for sign in 1, -1:
        simulation = tumblelab.Simulation(real({"flagella.count": 1, "motor.law": "constant"}))
        simulation.parts.motors.torque[:] *= sign
        simulation.parts.motors.target[:] *= sign
        simulation.fluid.advance(4000)
        shares[sign] = (simulation.parts.loads.polymorph[simulation.parts.filaments.is_joint > 0] > 0).mean()
    assert shares[1] == 0 and shares[-1] > 0.25


def test_an_ensemble_of_cells_keeps_each_ones_row_path_and_tumbles(tmp_path, caplog):
    settings = real(
        {"population.count_mean": 1.5, "population.count_sd": 0.6, "protocol.duration": "0.5 s"}, "e-coli-population"
    )
    whole = tumblelab.run_ensemble(settings, tmp_path / "whole", 3, workers=1)
    cells, events = whole.cells, whole.events
    assert cells["tumbles"].tolist() == [(events["cell"] == cell).sum() for cell in range(3)] and len(events)
    assert (
        cells["body_length_um"].nunique() == 3 and (cells["flagella_um"].str.count(";") + 1 == cells["flagella"]).all()
    )
    assert whole.summary["speed_um_per_s"] == pytest.approx(cells["speed_um_per_s"].mean())

    tumblelab.run_ensemble(settings, tmp_path / "parts", 2, workers=1)
    (tmp_path / "parts/paths/0-1.npz").unlink()
    with pytest.raises(tumblelab.InputError, match="is missing"):
        tumblelab.load(tmp_path / "parts").path(1)
    tumblelab.resume(tmp_path / "parts", events=3, workers=1)
    for name in "cells.csv", "events.csv":
        assert (tmp_path / "parts" / name).read_bytes() == (whole.folder / name).read_bytes()

    with caplog.at_level("INFO"):
        again = tumblelab.replay(whole.folder, 2, tmp_path / "again")
    assert "matches row 2" in caplog.text and again.settings.body.length == pytest.approx(
        10 * cells["body_length_um"][2]
    )
    np.testing.assert_allclose(again.path().position_um[-1], whole.path(2).position_um[-1], atol=1e-4)
    assert_array_equal(tumblelab.observe(whole).spots["track"].unique(), [0, 1, 2])


def test_a_flow_that_would_overshoot_stays_bounded():
    simulation = tumblelab.Simulation(real({"flagella.count": 4, "geometry.start_heading": "x"}))
    fluid = simulation.fluid
    fluid.advance(1000)
    at_flagella, at_body = fluid.coupling.relaxation_times
    fluid.coupling = fluid.coupling._replace(relaxation_times=(at_flagella / 4, at_body))
    assert fluid.advance(500) == (500, 0) and abs(fluid.blobs.flow).max() < 1


def test_real_cells_start_in_any_direction():
    axes = [tumblelab.Simulation(real({"event": event})).sample.body_axes[:, 2] for event in range(20)]
    assert np.linalg.norm(np.mean(axes, axis=0)) < 0.6


def test_half_the_step_halves_the_inertia_of_the_flow_and_of_the_body():
    whole, half = (tumblelab.Simulation(real({"numerics.time_step": step})) for step in ("0.4 tau0", "0.2 tau0"))
    assert half.parts.body.mass == pytest.approx(whole.parts.body.mass / 2)
    assert half.fluid.coupling.relaxation_times == pytest.approx(np.divide(whole.fluid.coupling.relaxation_times, 2))
