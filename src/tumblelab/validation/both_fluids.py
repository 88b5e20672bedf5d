"""Solids in the MPCD fluid, against theory and against the Stokes fluid in the same periodic box."""

import math

import numpy as np

from tumblelab.geometry import Bulk
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell
from tumblelab.simulation.preparation import Phase
from tumblelab.simulation.simulation import Simulation
from tumblelab.validation.measurement import Check, Estimate, block_mean, experiment_settings, hasimoto
from tumblelab.validation.resistance import body_resistance, filament_resistance
from tumblelab.validation.stokes_flow import SPHERE, run_averages, stokes_fluid, swimmer
from tumblelab.validation.towing import tow_body, tow_helix, upright_helix

_SPEED, _RATE = 0.05, 0.02  # of a towed body: its Reynolds number is below 0.7
_START_UP_STEPS = 2000


def _agreement(name: str, mpcd: Estimate, stokes: float, share: float) -> Check:
    return Check(name, mpcd, stokes, share * abs(stokes) + 2 * mpcd.error, "the Stokes fluid")


def _towed(overrides: dict[str, object], box: tuple[int, int, int], duration: float) -> tuple[Estimate, Estimate]:
    settings = experiment_settings({"flagella.count": 0, **overrides}, box)
    along_x = np.array([1.0, 0, 0])
    loads = tow_body(settings, _SPEED * along_x, _RATE * along_x, duration, RandomKey(5))[_START_UP_STEPS:]
    # Theory counts the body's volume both in the mean flow and in the force that holds it at zero. Here only the
    # fluid is held, and only the fluid is pushed.
    fluid_share = 1 - new_cell(settings, Bulk(), RandomKey(5)).body.mass / (FLUID_DENSITY * math.prod(box))
    return block_mean(loads[:, 0, 0] / (_SPEED * fluid_share**2)), block_mean(loads[:, 1, 0] / _RATE)


def sphere(effort: int) -> list[Check]:
    side, settings = 24, experiment_settings(SPHERE)
    drag, turning = _towed(dict(SPHERE), (side, side, side), 100 + 700 * effort)
    viscosity, radius = settings.stokes.viscosity, settings.body.width / 2
    filled = 4 / 3 * math.pi * (radius / side) ** 3
    rotation = 8 * math.pi * viscosity * radius**3 / (1 - filled)
    # Slip makes a sphere act smaller, and in so small a box that lowers its drag twice as much as in an endless fluid.
    # So the drag is predicted for the hydrodynamic radius that the torque gives.
    hydrodynamic = radius * (turning.value / rotation) ** (1 / 3)
    periodic = 6 * math.pi * viscosity * hydrodynamic / hasimoto(hydrodynamic / side)
    # In an endless fluid, a slip length at its limit of 0.2 a0 lowers the two drags by 0.2/a and 0.6/a.
    tolerance = 0.2 / radius * periodic + 2 * drag.error
    return [
        Check("MPCD sphere, drag", drag, periodic, tolerance, "Hasimoto, for the radius that its torque gives"),
        Check("MPCD sphere, rotational drag", turning, rotation, 0.6 / radius * rotation, "8πηa³"),
    ]


def body(effort: int) -> list[Check]:
    box = (40, 24, 24)
    drag, turning = _towed({}, box, 100 + 400 * effort)
    stokes = body_resistance(stokes_fluid({}), box)
    return [
        _agreement("both fluids: drag of the body", drag, stokes[0, 0], 0.1),
        _agreement("both fluids: rotational drag of the body", turning, stokes[3, 3], 0.1),
    ]


def helix(effort: int) -> list[Check]:
    """Two turns of a normal helix, spun as fast as a motor spins a lone flagellum."""
    box, rate, beads = (56, 24, 24), 0.1, 51
    overrides = {"flagella.count": 1, "flagella.length": f"{beads + 1} a0", "body.length": "5 a0", "body.width": "5 a0"}
    loads = tow_helix(experiment_settings(overrides, box), 0.0, rate, 100 + 400 * effort, RandomKey(6))[
        _START_UP_STEPS:
    ]
    stokes = filament_resistance(stokes_fluid(overrides), upright_helix(beads), box)
    return [
        _agreement("both fluids: torque of a helix", block_mean(loads[:, 1] / rate), stokes[3, 3], 0.1),
        _agreement("both fluids: thrust of a helix", block_mean(loads[:, 0] / rate), stokes[0, 3], 0.1),
    ]


def _swim(overrides: dict[str, object]) -> tuple[Estimate, Estimate]:
    """A running cell's speed and τ_b, with the errors that its stretches of 100 τ0 give."""
    simulation, marks = Simulation(experiment_settings(overrides)), []
    while not simulation.finished:
        simulation.advance()
        if simulation.protocol and simulation.phase == Phase.RECORDING and simulation.time % 100 == 0:
            run = simulation.run_averages
            marks.append((run.distance, run.bundle_turn))
    distances, turns = np.diff(marks, axis=0).T
    return block_mean(distances / 100, len(turns)), block_mean(math.tau * 100 / turns, len(turns))


def swimming_cell(effort: int) -> list[Check]:
    """The whole cell in the smallest box of the paper's kind."""
    speed, period = _swim({"fluid.kind": "mpcd", "fluid.box": "100 a0", "protocol.duration": "600 tau0"})
    stokes = run_averages(swimmer({}))
    return [
        _agreement("both fluids: swimming speed", speed, stokes.speed, 0.2),
        _agreement("both fluids: τ_b", period, stokes.bundle_period, 0.2),
    ]


def cell_in_a_channel(effort: int) -> list[Check]:
    """In a pipe 3 µm wide. That of MPCD repeats after one and a half cells."""
    pipe = {"geometry.kind": "channel", "fluid.box": ["135 a0", "30 a0", "30 a0"], "protocol.duration": "1200 tau0"}
    mpcd, stokes = (_swim({**pipe, "fluid.kind": kind})[0] for kind in ("mpcd", "stokes"))
    both = Estimate(mpcd.value, math.hypot(mpcd.error, stokes.error))
    return [_agreement("both fluids: speed in a channel", both, stokes.value, 0.15)]
