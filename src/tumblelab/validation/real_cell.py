"""The preset e-coli: its motors' statistics, and that neither its units nor its long steps shape its swimming."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tumblelab.settings.loading import load_settings
from tumblelab.settings.measured import TRAPPED_SWITCHING
from tumblelab.settings.schema import Settings
from tumblelab.settings.signalling import kinetics_of
from tumblelab.signalling.switching import Switching
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.simulation import Simulation
from tumblelab.validation.measurement import Check, block_mean, bundled_cell, continued

_QUIET = {"protocol.kind": "run", "fluid.noise": False, "protocol.duration": "8000 tau0"}
_WALL = {"geometry.kind": "wall"}
_CELLS = 3
_MEARS = "Mears et al. 2014"


def _recorded(start: Simulation, changes: Mapping[str, Any]) -> Array:
    """The speed in µm/s, the bundle's frequency and the height, from the posture in which `start` is."""
    simulation = continued(start, changes)
    run, scales = simulation.run_averages, simulation.settings.scales
    return np.array([scales.um_per_s(run.speed), scales.hertz(run.bundle_period), run.height])


def _ratios(common: Mapping[str, Any], changes: Sequence[Mapping[str, Any]], effort: int) -> Array:
    """Each figure with each change over that without, in the shape (changes, figures, cells)."""
    ratios = []
    for event in range(_CELLS * effort):
        start = bundled_cell(load_settings(preset="e-coli", overrides={**_QUIET, **common, "event": event}))
        plain = _recorded(start, {})
        ratios.append([_recorded(start, each) / plain for each in changes])
    return np.moveaxis(np.array(ratios), 0, -1)


def _check(name: str, ratios: Array, expected: float, source: str, share: float = 0.05) -> Check:
    return Check(name, block_mean(ratios, len(ratios)), expected, share * expected, source)


def real_cell_steps(effort: int) -> list[Check]:
    """The relaxation times and the body's mass follow the step by themselves."""
    flagella, numerics = (getattr(load_settings(preset="e-coli"), name) for name in ("flagella", "numerics"))
    halved = {
        "numerics.time_step": f"{numerics.time_step / 2} tau0",
        "flagella.bead_mass": f"{flagella.bead_mass / 2} m0",
        "flagella.twist_inertia": f"{flagella.twist_inertia / 2} m0*a0^2",
    }
    finer = halved | {"stokes.bead_radius": "0.7 a0"}  # which makes a blob of every bead
    (in_bulk, with_blobs), (at_a_wall,) = _ratios({}, [halved, finer], effort), _ratios(_WALL, [halved], effort)
    figures = {"speed": in_bulk[0], "frequency": in_bulk[1], "height at a wall": at_a_wall[2]}
    return [
        *(
            _check(f"e-coli with half the step and inertia: {name}", each, 1, "no change")
            for name, each in figures.items()
        ),
        _check("the same with twice the blobs: speed", with_blobs[0], 1, "no change", 0.1),
    ]


def real_cell_viscosity(effort: int) -> list[Check]:
    """Once by the medium, which changes the clock, and once by the drag itself, on the same clock."""
    constant = {"motor.law": "constant", "motor.torque": "800 pN*nm"}
    thicker = {"medium.viscosity": "1.78 mPa*s"}
    by_clock, by_drag = _ratios(constant, [thicker, thicker | {"stokes.viscosity": "13.8 eta0"}], effort)
    return [
        _check("speed in twice the viscosity, at constant torque", by_clock[0], 0.5, "Stokes flow"),
        _check("speed with twice the drag, on one clock", by_drag[0], 0.5, "Stokes flow"),
    ]


def switching_record(settings: Settings, seconds: float) -> tuple[Array, float]:
    """Whether each motor is reversed, as (ticks, motors), and a tick in seconds."""
    count = settings.flagella.count
    switching = Switching(kinetics_of(settings), count, RandomKey(settings.seed))
    tick = 4 * switching.tick
    states = np.zeros((round(seconds / settings.scales.tau0_s / tick), count), bool)
    for number, state in enumerate(states):
        state[switching.reversed_at(number * tick)] = True
    return states, tick * settings.scales.tau0_s


def switching_figures(states: Array, tick: float) -> list[float]:
    """The two rates, the number of independent motors that would run as much, and the fraction of several at once."""
    bias, count = states.mean(), states.sum(axis=1)
    switches = (states[1:] & ~states[:-1]).mean() / tick
    edges = np.flatnonzero(np.diff(count > 0)) + 1
    peaks = np.array([count[start:stop].max() for start, stop in itertools.pairwise(edges)])
    effective = math.log((count == 0).mean()) / math.log(1 - bias)
    return [switches / (1 - bias), switches / bias, effective, (peaks > 1).sum() / (peaks > 0).sum()]


def motor_switching(effort: int) -> list[Check]:
    """The motors with the rates of trapped cells, and then the coupling that the preset's own rates leave."""

    def figures(overrides: Mapping[str, str], seconds: float) -> list[Any]:
        cells = (load_settings(preset="e-coli", overrides={**overrides, "seed": seed}) for seed in range(10 * effort))
        found = [switching_figures(*switching_record(each, seconds)) for each in cells]
        return list(map(block_mean, np.transpose(found)))

    (reverse, back, effective, several), free = figures(TRAPPED_SWITCHING, 600), figures({}, 60)
    calibrated = f"{_MEARS}; calibrated"
    return [
        Check("trapped cell: rate of reversal (1/s)", reverse, 0.26, 0.026, calibrated),
        Check("trapped cell: rate of return (1/s)", back, 1.7, 0.17, calibrated),
        Check("four motors act like so many independent ones", effective, 1.27 * 2, 0.25, calibrated),
        Check("fraction of tumbles with several motors at once", several, 0.56, 0.1, _MEARS),
        Check("a free cell's four motors act like so many independent ones", free[2], 1.27 * 2, 0.25, _MEARS),
    ]
