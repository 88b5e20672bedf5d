"""The studies: what each one simulates, and roughly what that costs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from tumblelab.settings.schema import Settings
from tumblelab.settings.units import FLUID_DENSITY, TYPICAL_BUNDLE_PERIOD, in_tau0

# One core of the machine in docs/performance.md.
_SECONDS_PER_TAU0_IN_STOKES = 4.5e-4
_SECONDS_PER_PARTICLE_STEP = 5e-9
_PAPER_TORQUE = 820  # kT: a weaker motor takes longer for everything


@dataclass(frozen=True)
class Study:
    """An "ensemble" or a "run" is an ordinary output folder. Each other kind is one table."""

    about: str
    kind: Literal["ensemble", "run", "course", "tracking", "calibration"]
    seed: int
    overrides: Mapping[str, Any] = field(default_factory=dict)
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    events: int = 1
    by_default: bool = True
    preset: str = "paper"


TABLE = "table.csv"
HOOK, ANCHORS = "hook.bending_rigidity", "flagella.anchor_angle"
HOOKS = {1: "2.5 kT*a0", 10: "25 kT*a0", 100: "250 kT*a0", 200: "500 kT*a0", 400: "1000 kT*a0", 1000: "2500 kT*a0"}

_WALL = {"geometry.kind": "wall"}
_LONG = {"protocol.kind": "run_and_tumble", "output.frame_interval": "1 tau_b"}
_MPCD = {"fluid.kind": "mpcd", "fluid.box": "100 a0", "output.checkpoint_interval": "200 tau0"}
_CALIBRATION = {"numerics.substeps": 15, "protocol.bundling_limit": "1000 tau0"}
_GAMMA = {"protocol.tumble_distribution": "gamma"}
_NO_BEARING = {"motor.bearing_torque": False}
_NO_ESCAPE = {"protocol.escape_limit": "0 tau_b"}
# With half the step, eight flagella are stable at the usual relaxation time, and four at half of it.
_HALF_STEP = {"numerics.time_step": "0.025 tau0", "numerics.substeps": 6}
_LONG_LEAD = {"protocol.lead_time": "16 tau_b"}

STUDIES = {
    "tumble": Study("one tumble, for its snapshots", "run", 10, {"output.frame_interval": "5 tau_b"}),
    "course": Study(
        "the course of a tumble, by hook",
        "course",
        12,
        sweep={HOOK: [HOOKS[n] for n in (1, 100, 400, 1000)]},
        events=12,
    ),
    "bulk": Study("bulk, fixed tumble time", "ensemble", 13, events=400),
    "gamma": Study("bulk, Gamma-distributed time", "ensemble", 4, _GAMMA, events=200),
    "hooks": Study(
        "hook × 10, × 100 and × 400", "ensemble", 15, sweep={HOOK: [HOOKS[n] for n in (10, 100, 400)]}, events=200
    ),
    "wall": Study("at a wall", "ensemble", 16, _WALL, events=200),
    "long-bulk": Study("a long trajectory in bulk", "run", 17, {**_LONG, "protocol.duration": "1455 tau_b"}),
    "long-slit": Study(
        "a long trajectory in the slit",
        "run",
        18,
        {**_LONG, "protocol.duration": "1400 tau_b", "geometry.kind": "slit"},
    ),
    "calibration": Study(
        "the choice of the open parameters", "calibration", 1001, _CALIBRATION, events=8, by_default=False
    ),
    "short-steps": Study(
        "bulk, with the short-step scheme", "ensemble", 19, {"stokes.long_steps": False}, events=400, by_default=False
    ),
    "rim-anchors": Study("bulk, with the preset rim-anchors", "ensemble", 3, preset="rim-anchors", events=400),
    "longer-tumble": Study(
        "bulk, timed by the paper's τ_b", "ensemble", 20, {"protocol.bundle_period": "44 tau0"}, events=60
    ),
    "wider-anchors": Study("bulk, anchors at 70°", "ensemble", 21, {ANCHORS: "70 deg"}, events=60),
    "anchors-at-80": Study("bulk, anchors at 80°", "ensemble", 37, {ANCHORS: "80 deg"}, events=100, by_default=False),
    "course-short-steps": Study(
        "the course of a tumble, with short steps",
        "course",
        38,
        {"stokes.long_steps": False},
        events=12,
        by_default=False,
    ),
    "long-rim": Study(
        "a long trajectory, with rim-anchors",
        "run",
        39,
        {**_LONG, "protocol.duration": "1455 tau_b"},
        preset="rim-anchors",
        by_default=False,
    ),
    "lower-torque": Study("bulk, with the preset lower-torque", "ensemble", 31, preset="lower-torque", events=100),
    "axial-hook": Study(
        "bulk, with the other form of hook",
        "ensemble",
        32,
        {"hook.form": "axial"},
        {HOOK: [HOOKS[n] for n in (1, 100, 400, 1000)]},
        events=12,
        by_default=False,
    ),
    "hooks-by-anchor": Study(
        "stiff hooks, by the place of the anchors",
        "ensemble",
        33,
        sweep={ANCHORS: ["40 deg", "55 deg", "70 deg", "90 deg"], HOOK: [HOOKS[n] for n in (100, 200, 400, 1000)]},
        events=12,
        by_default=False,
    ),
    "no-bearing": Study(
        "stiff hooks, without the bearing's torque",
        "ensemble",
        45,
        _NO_BEARING,
        {ANCHORS: ["55 deg", "90 deg"], HOOK: [HOOKS[n] for n in (1, 100, 400, 1000)]},
        events=20,
        by_default=False,
    ),
    "rim-no-bearing": Study(
        "bulk, with rim-anchors and no such torque",
        "ensemble",
        46,
        _NO_BEARING,
        events=100,
        preset="rim-anchors",
        by_default=False,
    ),
    "rim-gamma": Study(
        "Gamma-distributed time, with rim-anchors",
        "ensemble",
        34,
        _GAMMA,
        events=200,
        preset="rim-anchors",
        by_default=False,
    ),
    "rim-wall": Study(
        "at a wall, with rim-anchors",
        "ensemble",
        35,
        _WALL | _NO_ESCAPE,
        events=60,
        preset="rim-anchors",
        by_default=False,
    ),
    "wall-less-inertia": Study(
        "at a wall, with half the relaxation time",
        "ensemble",
        36,
        {**_WALL, **_NO_ESCAPE, **_HALF_STEP, "stokes.relaxation_time": "1.44 tau0"},
        events=60,
        by_default=False,
    ),
    "escape": Study(
        "why a cell leaves a wall",
        "ensemble",
        41,
        {**_WALL, "output.dipole": True, "output.height_budget": True},
        events=200,
        by_default=False,
    ),
    "flagella-number": Study(
        "2, 4, 6 and 8 flagella",
        "ensemble",
        42,
        {**_HALF_STEP, "stokes.relaxation_time": "2.87 tau0"},
        {"flagella.anchors": ["ring", "random"], "flagella.count": [2, 4, 6, 8]},
        events=50,
        by_default=False,
    ),
    "wild-type": Study("a cell with real motors", "ensemble", 43, events=20, preset="wild-type", by_default=False),
    "polymorph-onset": Study(
        "the torque at which the form changes",
        "ensemble",
        44,
        {"protocol.rebundling_limit": "10 tau_b", "protocol.lead_time": "4 tau_b"},
        {
            "motor.law": ["knee", "constant"],
            "motor.torque": [f"{torque} pN*nm" for torque in (830, 1300, 1600, 1900, 2300, 3390)],
        },
        events=5,
        preset="wild-type",
        by_default=False,
    ),
    "overlooked-tumbles": Study(
        "the tumbles that a tracker misses",
        "tracking",
        11,
        {**_GAMMA, **_NO_ESCAPE, "protocol.lead_time": "50 tau_b"},
        {"geometry.kind": ["bulk", "wall"]},
        events=60,
        by_default=False,
    ),
    "mpcd-bulk-1": Study("a tumble in MPCD", "run", 71, {**_MPCD, **_LONG_LEAD}, by_default=False),
    "mpcd-bulk-2": Study("another tumble in MPCD", "run", 72, _MPCD, by_default=False),
    "mpcd-stiff-hook": Study(
        "a tumble in MPCD, hook × 400",
        "run",
        74,
        {**_MPCD, HOOK: HOOKS[400], "protocol.bundle_period": "27.6 tau0"},
        by_default=False,
    ),
    "mpcd-wall": Study(
        "a tumble at a wall in MPCD",
        "run",
        73,
        {**_MPCD, **_LONG_LEAD, **_WALL, **_NO_ESCAPE},
        by_default=False,
    ),
    "mpcd-full-box": Study(
        "a run in the paper's MPCD box",
        "run",
        64,
        {**_MPCD, "fluid.box": "150 a0", "protocol.kind": "run", "protocol.duration": "5 tau_b"},
        by_default=False,
    ),
}


def core_seconds(settings: Settings) -> float:
    """A rough cost of one simulation."""
    protocol, at_wall = settings.protocol, settings.geometry.kind != "bulk"
    spans = [protocol.lead_time, protocol.tumble_time] if protocol.kind == "tumble" else [protocol.duration]
    recorded = sum(in_tau0(span, TYPICAL_BUNDLE_PERIOD) for span in spans) + 35 * TYPICAL_BUNDLE_PERIOD * (
        len(spans) - 1
    )
    if settings.fluid.kind == "mpcd":
        steps = (protocol.settling_time + recorded) / settings.numerics.time_step
        return steps * math.prod(settings.fluid.box) * FLUID_DENSITY * _SECONDS_PER_PARTICLE_STEP
    slower = (2.0 if at_wall else 1.0) * (1.0 if settings.stokes.long_steps else 3.5)
    slower *= 0.05 / settings.numerics.time_step * max(settings.flagella.count / 4, 0.5) ** 1.5
    slower *= 2.0 if settings.output.height_budget else 1.0
    return (700 + recorded) * slower * _PAPER_TORQUE / max(settings.motor.torque, 50) * _SECONDS_PER_TAU0_IN_STOKES
