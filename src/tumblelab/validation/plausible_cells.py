"""Cells drawn from the ranges that laboratories report. The default numerics must take each through a tumble."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tumblelab.errors import InputError
from tumblelab.settings.loading import load_settings
from tumblelab.simulation.simulation import Simulation
from tumblelab.validation.measurement import Check, Estimate

_CELLS = 8  # times the square of the effort
BRIEF_TUMBLE = {
    "protocol.bundling_limit": "3000 tau0",
    "protocol.approach_time": "1500 tau0",
    "protocol.settling_time": "500 tau0",
    "protocol.tumble_time": "3000 tau0",
    "protocol.rebundling_limit": "15 tau_b",
    "protocol.escape_limit": "1 tau_b",
}


def plausible_cell(seed: int) -> dict[str, Any]:
    """Overrides of the preset e-coli, from small cells of Salmonella to Vibrio's stiff filaments and fast motors.

    None of them is a numerical setting.
    """
    random = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    count, width, rigidity = int(random.integers(1, 9)), between(0.6, 1.4), between(1, 15)
    fastest = between(200, 750)
    return {
        "seed": seed,
        "body.width": f"{width:.2f} um",
        "body.length": f"{between(1.5 * width, 7):.2f} um",
        "flagella.count": count,
        "flagella.length": [f"{between(3, 12):.1f} um" for _ in range(count)],
        "flagella.radius": f"{between(8, 18):.1f} nm",
        "flagella.bending_rigidity": f"{rigidity:.2f} pN*um^2",
        "flagella.twist_rigidity": f"{rigidity * between(0.6, 1.5):.2f} pN*um^2",
        "hook.bending_rigidity": f"{between(1e3, 3e5):.0f} pN*nm^2",
        "motor.torque": f"{between(400, 4500):.0f} pN*nm",
        "motor.zero_torque_speed": f"{fastest:.0f} Hz",
        "motor.knee_speed": f"{fastest * random.uniform(0.2, 0.8):.0f} Hz",
        "medium.viscosity": f"{between(0.65, 10):.2f} mPa*s",
        "medium.temperature": f"{random.uniform(15, 40):.0f} degC",
        "geometry.kind": str(random.choice(["bulk", "wall"])),
        "protocol.kind": "tumble",
        "protocol.reversing_motors": int(random.integers(1, count + 1)),
    }


def breakdown(overrides: Mapping[str, Any]) -> str | None:
    """Why this variant of e-coli was refused or failed. None if it got through its protocol."""
    try:
        simulation = Simulation(load_settings(None, "e-coli", overrides))
    except InputError as error:
        return str(error)
    simulation.run()
    return simulation.failure


def plausible_cells(effort: int) -> list[Check]:
    """Each cell bundles for up to 0.1 s, has motors reversed for 0.1 s, and is followed for 0.1 s more."""
    seeds = range(_CELLS * effort**2)
    failed = [f"{seed}: {reason}" for seed in seeds if (reason := breakdown(plausible_cell(seed) | BRIEF_TUMBLE))]
    name = f"of {len(seeds)} random plausible cells, those that break down"
    return [Check(name, Estimate(len(failed)), 0, 0.5, failed[0] if failed else "the defaults must suit them all")]
