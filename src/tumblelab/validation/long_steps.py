"""That the default long steps give other cells than the presets the speed and τ_b of short steps."""

from collections.abc import Mapping
from typing import Any

from tumblelab.settings.loading import load_settings
from tumblelab.simulation.measure.sampling import RunAverages
from tumblelab.validation.measurement import Check, Estimate, bundled_cell, continued

_TOLERANCE = 0.05
_CELLS = 4  # times the effort
# A preset, and what is changed in it.
VARIED_CELLS: list[tuple[str, dict[str, Any]]] = [
    ("paper", {"flagella.length": "5 um"}),
    ("rear-anchors", {}),
    ("paper", {"motor.torque": "1200 kT", "flagella.length": "6.5 um"}),
    ("e-coli", {"flagella.length": "4 um"}),
    ("paper", {}),
    ("paper", {"flagella.length": "10 um"}),
    ("rear-anchors", {"flagella.count": 8}),
    ("paper", {"motor.torque": "400 kT"}),
    ("paper", {"hook.bending_rigidity": "250 kT*a0"}),
    ("paper", {"geometry.kind": "wall"}),
    ("rear-anchors", {"flagella.count": 2}),
    ("rear-anchors", {"flagella.length": "4 um"}),
    ("rear-anchors", {"flagella.count": 1, "hook.bending_rigidity": "2500 kT*a0"}),
    ("rear-anchors", {"body.length": "40 a0", "body.spheres": 15}),
    ("rear-anchors", {"flagella.bending_rigidity": "8000 kT*a0"}),
    ("e-coli", {}),
    ("e-coli", {"flagella.count": 2}),
    ("e-coli", {"flagella.count": 7}),
    ("e-coli", {"flagella.length": "11 um", "body.length": "4 um"}),
    ("e-coli", {"medium.viscosity": "3 mPa*s"}),
]
_DURATIONS = {"paper": 3000, "rear-anchors": 1500, "e-coli": 8000}  # τ0: at least 30 τ_b


def long_and_short(preset: str, overrides: Mapping[str, Any]) -> list[RunAverages]:
    """The same cell's run with both schemes. It bundles with thermal noise, and is then recorded without."""
    duration = _DURATIONS[preset]
    run = {
        "protocol.kind": "run",
        "protocol.duration": f"{duration} tau0",
        "protocol.settling_time": f"{duration} tau0",
    }
    start = bundled_cell(load_settings(None, preset, {**run, **overrides}))
    return [continued(start, {"fluid.noise": False, "stokes.long_steps": long}).run_averages for long in (True, False)]


def varied_cells(effort: int) -> list[Check]:
    checks = []
    for preset, overrides in VARIED_CELLS[: _CELLS * effort]:
        long, short = long_and_short(preset, overrides)
        cell = ", ".join([preset, *(f"{key} {value}" for key, value in overrides.items())])
        ratios = {"speed": long.speed / short.speed, "τ_b": long.bundle_period / short.bundle_period}
        checks += [
            Check(f"{cell}: {name}", Estimate(each), 1, _TOLERANCE, "short steps") for name, each in ratios.items()
        ]
    return checks
