"""Choosing what the paper leaves open, from the run and the course of one tumble. No angle is looked at."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tumblelab.settings.loading import change_settings
from tumblelab.settings.schema import Settings
from tumblelab.simulation.encounters import WallZones
from tumblelab.simulation.preparation import Phase
from tumblelab.simulation.stepping import Simulation

TARGETS = {
    "speed": 0.03,
    "bundle_period": 44.0,  # the middle of the 37–52 τ0 that the paper's statements imply
    "body_ratio": 5.0,
    "speed_ratio": 0.1,
    "rebundled_by": 55.0,
    "curly_by_15": 0.95,
    "curly_at_stiff_hook": 0.0,
}
_FRACTIONS = ("curly_by_15", "curly_at_stiff_hook")
_HELIX_RADIUS = 2.0  # a0, as the paper takes it for v/(ω r)

# What a candidate does not name.
START = {
    "flagella.domain_wall_width": "1.3 a0",
    "flagella.anchor_angle": "55 deg",
    "flagella.twist_friction": "4 kT*tau0",
    "flagella.twist_inertia": "2 m0*a0^2",
    "numerics.strain": "logarithm",
    "hook.fade_angle": "135 deg",
}

# Twist friction stays within that of a real filament, since the Stokes fluid leaves out its flow.
CANDIDATES = [
    *({"flagella.domain_wall_width": f"{width} a0"} for width in (0.8, 1.0, 1.3, 1.6)),
    *({"flagella.anchor_angle": f"{angle} deg"} for angle in (70, 90)),
    {"flagella.twist_friction": "1 kT*tau0"},
    {"flagella.twist_inertia": "4 m0*a0^2"},
    {"numerics.strain": "sine"},
    {"hook.fade_angle": "90 deg"},
]


def _stays_at_a_wall(settings: Settings) -> bool:
    """The paper's cell swims along a wall at a steady height. This one must end a long run there still near it."""
    changes = {"geometry.kind": "wall", "protocol.kind": "run", "protocol.duration": "3000 tau0", "fluid.noise": False}
    simulation = Simulation(change_settings(settings, changes))
    simulation.run()
    return simulation.failure is None and bool(simulation.sample.height < WallZones.of(settings).near)


def _curly_fraction_at(simulation: Simulation, periods: float) -> float:
    """Advance to this many τ_b after the reversal."""
    while not simulation.finished:
        simulation.advance()
        for event in simulation.events:
            if simulation.phase == Phase.RECORDING and simulation.time >= event.start_tau0 + periods * event.tau_b_tau0:
                return simulation.sample.curly_fraction(0)
    return math.nan


def calibration_event(settings: Settings) -> list[dict[str, Any]]:
    """The calibration's observables for one event. Every fourth is repeated with a hook 1000 times as stiff."""
    simulation = Simulation(settings)
    curly = _curly_fraction_at(simulation, 15)
    (event,) = simulation.run()
    row = {
        "event": settings.event,
        "status": event.status,
        "speed": event.speed_a0_per_tau0,
        "bundle_period": event.bundle_period_tau0,
        "body_ratio": event.body_period_tau0 / event.bundle_period_tau0,
        "speed_ratio": event.speed_a0_per_tau0 * event.bundle_period_tau0 / (math.tau * _HELIX_RADIUS),
        "rebundled_by": (event.end_tau0 - event.start_tau0) / event.tau_b_tau0,
        "curly_by_15": curly,
    }
    if settings.event % 4 == 0 and math.isfinite(event.tau_b_tau0):
        stiff = f"{1000 * settings.hook.bending_rigidity} kT*a0"
        changes = {"hook.bending_rigidity": stiff, "protocol.bundle_period": f"{event.tau_b_tau0} tau0"}
        row["curly_at_stiff_hook"] = _curly_fraction_at(Simulation(change_settings(settings, changes)), 30)
    if settings.event == 0:
        row["stays_at_a_wall"] = int(_stays_at_a_wall(settings))
    return [row]


def rank(rows: pd.DataFrame) -> pd.DataFrame:
    """Each candidate's means: first those that stay at a wall, and among them the best first.

    The misfit sums squared log ratios, and squared differences of fractions.
    """
    groups = rows.assign(rebundled=rows["status"] == "rebundled").groupby(list(START))
    table = groups[[*TARGETS, "rebundled", "stays_at_a_wall"]].mean()
    misses = [
        table[name] - target if name in _FRACTIONS else np.log(table[name] / target) for name, target in TARGETS.items()
    ]
    table = table.assign(misfit=sum(miss**2 for miss in misses))
    return table.sort_values(["stays_at_a_wall", "misfit"], ascending=[False, True]).reset_index()
