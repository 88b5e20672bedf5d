"""The chemotaxis pathway and the motors' response to it, against closed forms."""

import math
from typing import Any

import numpy as np

from tumblelab.settings.loading import load_settings
from tumblelab.settings.schema import Settings
from tumblelab.settings.signalling import kinetics_of, pathway_of
from tumblelab.signalling.switching import Switching
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.motors.sensing import Sensing
from tumblelab.validation.measurement import Check, Curve, Estimate, block_mean

_LINEAR = "the linearised pathway"


def _settings(**sections: Any) -> Settings:
    return load_settings(preset="e-coli", overrides={"protocol.duration": "300 s", **sections})


def _after_step(factor: float, seconds: float) -> tuple[Array, Array]:
    """Times in s, and the activity of a noiseless cell whose attractant has gone from 100 µM to this multiple."""
    step = {"kind": "step", "concentration": "100 uM", "step_to": f"{100 * factor} uM", "step_time": "0 s"}
    settings, origin = _settings(attractant=step, signalling={"noise": 0}), np.zeros(3)
    sensing, times, activities = Sensing(settings, origin), np.arange(0.01, seconds, 0.01), []
    for time in times.tolist():
        sensing.follow(origin, time / settings.scales.tau0_s)
        activities.append(sensing.signal.activity)
    return times, np.array(activities)


def _activity_noise(settings: Settings, cells: int) -> Estimate:
    """The s.d. over cells that start alike, after five adaptation times."""
    pathway, random = pathway_of(settings), RandomKey(settings.seed).generator(Purpose.SWITCHING)
    methylation, step = np.full(cells, pathway.adapted_methylation(100.0)), settings.signalling.adaptation_time / 100
    for _ in range(500):
        activity = pathway.activity(100.0, methylation)
        methylation = pathway.methylate(methylation, activity, step, random.normal(size=cells))
    return block_mean(activity.reshape(10, -1).std(axis=1, ddof=1))


def receptors(effort: int) -> list[Check]:
    settings = _settings()
    own, factor = settings.signalling, 1.001
    adapted, time = own.adapted_activity, settings.get("signalling.adaptation_time")
    bound = 100 / (100 + own.inactive_constant) - 100 / (100 + own.active_constant)
    gain = own.receptors * adapted * (1 - adapted) * bound
    times, activities = _after_step(factor, 3 * time)
    response = (adapted - activities) / math.log(factor)
    recovery = -1 / np.polyfit(times, np.log(response), 1)[0]
    expected = gain * np.exp(-times / time)
    curve = Curve("time (s)", "−Δa / Δln c", times[::100], response[::100], expected[::100])
    # The tenfold step saturates the receptors for over two minutes.
    final, noise = _after_step(10, 250)[1][-1], _activity_noise(settings, 10_000 * effort)
    return [
        Check("gain of the receptors at 100 µM", Estimate(response[0]), gain, 0.01 * gain, _LINEAR),
        Check("adaptation time (s)", Estimate(recovery), time, 0.01 * time, _LINEAR, curve),
        Check("activity long after a tenfold step", Estimate(final), adapted, 1e-4, "exact adaptation"),
        Check("s.d. of the activity", noise, own.noise, 0.03 * own.noise, "its stationary Beta distribution"),
    ]


def motor_bias(effort: int) -> list[Check]:
    """The bias of independent motors at a steady CheY-P y is a Hill function of Y0 (1 + g ln y / (H (1 − B0)))."""
    switching = {"reverse_rate": "1 /s", "return_rate": "9 /s", "signal_spread": 0, "hill": 10.3}
    settings = _settings(switching=switching, signalling={"pathway": "on", "noise": 0})
    hill, adapted, levels = settings.switching.hill, 0.1, np.array([0.8, 1.0, 1.25, 1.6, 2.0, 3.0])
    odds = (
        adapted / (1 - adapted) * (1 + settings.signalling.motor_gain * np.log(levels) / hill / (1 - adapted)) ** hill
    )
    expected, kinetics, measured = odds / (1 + odds), kinetics_of(settings), []
    for number, level in enumerate(levels.tolist()):
        motors, times = Switching(kinetics, 12, RandomKey(settings.seed, number)), np.arange(10, 1500 * effort)
        measured.append(block_mean([len(motors.reversed_at(time / kinetics.rate, level)) / 12 for time in times]))
    curve = Curve("CheY-P, relative", "fraction of time reversed", levels, [each.value for each in measured], expected)
    return [
        Check("a motor's bias when adapted", measured[1], adapted, 0.012, "its two rates"),
        Check("its bias at 1.6 times the CheY-P", measured[3], expected[3], 0.02, "a Hill function", curve),
    ]
