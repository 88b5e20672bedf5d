"""The pathway and its coupling to the motors, without a cell."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import tumblelab
from tumblelab.settings.signalling import kinetics_of, pathway_of
from tumblelab.signalling.switching import Switching
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.motors.sensing import Sensing

ORIGIN = np.zeros(3)
SWITCHING = {
    "the preset": {},
    "independent": {"signal_spread": 0, "reverse_rate": "0.3 /s", "return_rate": "2 /s"},
    "trapped": {"signal_spread": 0.32, "signal_time": "0.8 s", "reverse_rate": "0.26 /s", "return_rate": "1.7 /s"},
    "in unison": {"signal_spread": 1, "signal_time": "1 s", "reverse_rate": "0.8 /s", "return_rate": "10 /s"},
}


def real(**sections):
    return tumblelab.load_settings(preset="e-coli", overrides={"signalling.pathway": "on", **sections})


def tumble_rate(kinetics, chey_p, motors=4):
    """The rate at which a running cell has a motor reverse, from the chain over the signal and the number reversed."""
    z, count = np.linspace(-6, 6, 241), np.arange(motors + 1.0)
    bias, hop = kinetics.bias(kinetics.mean + kinetics.spread * z, chey_p), 1 / (z[1] - z[0]) ** 2 / kinetics.time
    signal = sparse.diags([hop * (1 - z[:-1] * 0.025), hop * (1 + z[1:] * 0.025)], [1, -1])
    more, fewer = sparse.diags(motors - count[:-1], 1), sparse.diags(count[1:], -1)
    rates = sparse.kron(sparse.eye(motors + 1), signal) / kinetics.rate
    rates += sparse.kron(more, sparse.diags(bias)) + sparse.kron(fewer, sparse.diags(1 - bias))
    balance = (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).T.tolil()
    balance[120] = 1
    running = spsolve(balance.tocsc(), np.arange(balance.shape[0]) == 120)[: len(z)]
    return kinetics.rate * motors * running @ bias / running.sum()


@pytest.mark.parametrize("name", SWITCHING)
def test_the_rate_of_tumbles_has_the_gain_whatever_the_switching(name):
    kinetics = kinetics_of(real(switching=SWITCHING[name]))
    below, above = (tumble_rate(kinetics, math.exp(shift)) for shift in (-0.02, 0.02))
    assert math.log(above / below) / 0.04 == pytest.approx(5, rel=0.15)
    assert tumble_rate(kinetics, 0.2) < 1e-4 * above


def test_the_motors_keep_their_mean_rates_in_the_noise():
    """Each of many cells holds the activity that it starts with, and its motors are counted."""
    settings = real(switching=SWITCHING["trapped"])
    kinetics, pathway, states = kinetics_of(settings), pathway_of(settings), []
    times = (np.arange(10, 40, 0.02) / settings.scales.tau0_s).tolist()
    for cell, activity in enumerate(pathway.activity_at_quantile((np.arange(100) + 0.5) / 100)):
        motors = Switching(kinetics, 1, RandomKey(0, cell))
        states.append([bool(motors.reversed_at(time, activity / 0.29)) for time in times])
    states = np.array(states)
    reversals = (states[:, 1:] & ~states[:, :-1]).mean() / 0.02
    assert [reversals / (1 - states.mean()), reversals / states.mean()] == pytest.approx([0.26, 1.7], rel=0.15)
    assert states[:30].mean() < states[-30:].mean() / 10


def test_skipping_idle_ticks_changes_nothing():
    kinetics, key = kinetics_of(real(switching=SWITCHING["in unison"] | {"return_rate": "1 /s"})), RandomKey(3)
    motors, state, changes = Switching(kinetics, 3, key), set(), 0
    signal, kept, forgets = motors.state.signal, math.exp(-motors.tick / kinetics.time), -math.expm1(-1 / 200)
    for block in range(30):
        random = key.generator(Purpose.SWITCHING, 1 + block)
        for tick, (normal, numbers) in enumerate(zip(random.normal(size=1024), random.random((1024, 3)), strict=True)):
            signal = kinetics.mean + (signal - kinetics.mean) * kept + kinetics.spread * math.sqrt(1 - kept**2) * normal
            for motor in np.flatnonzero(numbers < forgets):
                changes += (wanted := numbers[motor] < forgets * kinetics.bias(signal)) != (motor in state)
                (state.add if wanted else state.discard)(motor)
            if tick % 97 == 0:
                assert set(motors.reversed_at((1024 * block + tick + 1.5) * motors.tick)) == state
                assert motors.state.signal == pytest.approx(signal)
    assert changes > 10


@pytest.mark.parametrize("concentration", ["0 uM", "100 uM", "10 mM"])
def test_cells_start_adapted_with_the_measured_noise(concentration):
    settings = real(attractant={"kind": "linear", "concentration": concentration})
    cells = (settings.model_copy(update={"event": event}) for event in range(500))
    activities = [Sensing(cell, np.array([3000.0, 0, 0])).signal.activity for cell in cells]
    assert [np.mean(activities), np.std(activities)] == pytest.approx([0.29, 0.092], abs=0.012)


@pytest.mark.parametrize(
    ("mutation", "before", "after"),
    [
        ({}, 0.29, 0.29),
        ({"che_r": 0}, 0, 0),
        ({"che_b": 0}, 1, 1),
        ({"che_b": 0.5}, 0.29 / 0.645, 0.29 / 0.645),
        ({"che_r": 0, "che_b": 0}, 0.29, 1 / (1 + 0.71 / 0.29 * (138.2 / 118.2 * 3100 / 3120) ** 10.3)),
    ],
)
def test_the_activity_of_a_mutant_before_a_step_and_long_after(mutation, before, after):
    step = {"kind": "step", "step_time": "0 s", "step_to": "120 uM"}
    settings = real(attractant=step, signalling=mutation | {"noise": 0})
    sensing = Sensing(settings, ORIGIN)
    assert sensing.signal.activity == pytest.approx(before, abs=1e-4)
    for time in np.arange(0, 150, 0.2) / settings.scales.tau0_s:
        sensing.follow(ORIGIN, time)
    assert sensing.signal.activity == pytest.approx(after, abs=1e-4)


def test_without_che_y_no_motor_reverses():
    settings = real(signalling={"che_y": 0})
    assert kinetics_of(settings).steady(Sensing(settings, ORIGIN).signal.chey_p) == (0, 0)


@pytest.mark.slow
def test_the_checks_against_closed_forms_pass():
    checks = tumblelab.validate(only=["receptors", "motor_bias"], workers=1)
    assert len(checks) == 6 and [check.name for check in checks if not check.passed] == []
