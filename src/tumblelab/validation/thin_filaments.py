"""The drag of rigid helices of real thickness, with the blobs of the preset e-coli, against finer methods."""

import math
from typing import Any

import numpy as np

from tumblelab.fluids.stokes.blobs import body_area
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.geometry import Bulk
from tumblelab.physics.markers import marker_radius
from tumblelab.settings.derived import filament_drag
from tumblelab.settings.schema import Settings
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_stokes
from tumblelab.validation.measurement import Check, Estimate, experiment_settings
from tumblelab.validation.resistance import body_piece, filament_piece, resistance

_RADIUS = 2.0  # a0, of every helix here
_DAS_AND_LAUGA = "Das and Lauga, boundary elements"
_THEIR_WATER = {"medium.viscosity": "0.93 mPa*s"}
_THEIR_PITCH = 22.2  # a0


def _helix(pitch: float, length: float, tapered: bool = False) -> tuple[Array, float]:
    """Beads about 2 a0 apart on a left-handed helix from x = 0 to −length, and their spacing.

    A tapered one starts on its axis, and has its radius within half a turn.
    """
    x = np.linspace(0, length, 20_001)
    phase = math.tau * x / pitch
    radius = _RADIUS * (-np.expm1(-(phase**2)) if tapered else 1)
    line = np.column_stack([-x, radius * np.cos(phase), radius * np.sin(phase)])
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1)))
    count = round(along[-1] / 2)
    middles = (np.arange(count) + 0.5) * along[-1] / count
    return np.column_stack([np.interp(middles, along, axis) for axis in line.T]), along[-1] / count


def _fluid(beads: Array, spacing: float, overrides: dict[str, Any]) -> tuple[Settings, StokesFluid]:
    filament = {"flagella.bead_spacing": f"{spacing} a0", "flagella.length": f"{len(beads) * spacing + 1} a0"}
    settings = experiment_settings({"flagella.count": 1, **filament, **overrides}, preset="e-coli")
    return settings, new_stokes(settings, new_cell(settings, Bulk(), RandomKey(0)), Bulk(), RandomKey(0))


def _spin_friction(settings: Settings) -> float:
    """Of the whole filament turning about the helix's axis, of which only the part along it is spin."""
    flagella = settings.flagella
    return filament_drag(settings).twist_friction() * flagella.lengths[0] * flagella.polymorphs[0].rise ** 2


def _within(share: float, name: str, measured: float, expected: float, source: str) -> Check:
    return Check(name, Estimate(float(measured)), expected, share * expected, source)


def slender_helix(effort: int) -> list[Check]:
    """Johnson's theory has no spin of the filament about itself, so that friction is left out."""
    checks = []
    for thickness, pitch, length, theory in [
        (0.063, 9.811, 20.63, (9.16, 66.4, 32.9)),
        (0.04, 10.2, 30.9, (11.9, 87.8, 41.6)),
    ]:
        beads, spacing = _helix(pitch * _RADIUS, length * _RADIUS)
        settings, fluid = _fluid(beads, spacing, {"flagella.radius": f"{thickness * _RADIUS} a0"})
        matrix = resistance(fluid, [filament_piece(fluid, beads)]) / settings.stokes.viscosity
        ours = abs(matrix[0, 3]) / _RADIUS**2, matrix[3, 3] / _RADIUS**3, matrix[0, 0] / _RADIUS
        for name, measured, expected in zip(
            ("thrust / ηΩR²", "torque / ηΩR³", "drag / ηUR"), ours, theory, strict=True
        ):
            title = f"helix of thickness {thickness} R: {name}"
            checks.append(_within(0.05, title, measured, expected, "Johnson's slender-body theory"))
    return checks


def _spheroid(long: float, short: float, count: int) -> tuple[Array, float]:
    """Markers as the body has them, on a spheroid of these half axes that lies along x; and its area."""
    angle = np.linspace(0, math.pi, 2001)
    rings = np.sin(angle) * np.hypot(long * np.sin(angle), short * np.cos(angle))
    areas = math.tau * short * np.cumsum(rings) * angle[1]
    polar = np.interp((np.arange(count) + 0.5) / count * areas[-1], areas, angle)
    azimuth = np.arange(count) * math.pi * (3 - math.sqrt(5))
    unit = np.column_stack([np.cos(polar), np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth)])
    normal = unit / [long, short, short]
    normal /= np.linalg.norm(normal, axis=1, keepdims=True)
    return unit * [long, short, short] - normal * marker_radius(areas[-1]) ** 2 / 12, float(areas[-1])


def whole_cell(effort: int) -> list[Check]:
    """A spheroid of 2.5 × 0.88 µm with one polar helix and its motor at 154 Hz; and a helix alone, at 111 Hz."""
    markers, area = _spheroid(12.5, 4.4, 64)
    beads, spacing = _helix(_THEIR_PITCH, 83, tapered=True)
    # The capsule of the same area has the markers' radius and friction.
    settings, fluid = _fluid(beads, spacing, {**_THEIR_WATER, "body.length": f"{area / (math.pi * 8.8)} a0"})
    assert math.isclose(body_area(fluid.cell.body), area) and fluid.coupling.markers.shape[1] == len(markers)
    matrix = resistance(fluid, [body_piece(fluid, markers), filament_piece(fluid, beads - [12.5, 0, 0])])
    matrix[9, 9] += _spin_friction(settings)
    scales, together = settings.scales, np.vstack([np.eye(6)] * 2)
    motor = np.eye(12)[9] * math.tau * 154 * scales.tau0_s
    motion = -np.linalg.solve(together.T @ matrix @ together, together.T @ matrix @ motor)
    torque = (matrix @ (together @ motion + motor))[9] * scales.kT_pN_nm
    figures = [
        ("whole cell: speed (µm/s)", scales.um_per_s(abs(motion[0])), 20.6),
        ("whole cell: body (Hz)", scales.hertz(math.tau / abs(motion[3])), 27),
        ("whole cell: torque (pN nm)", torque, 728),
    ]
    beads, spacing = _helix(_THEIR_PITCH, 62)
    settings, fluid = _fluid(beads, spacing, _THEIR_WATER)
    for where, height, expected in ("alone", 0.0, 474), ("0.46 µm from a wall", 4.6, 539):
        friction = resistance(fluid, [filament_piece(fluid, beads)], height=height)[3, 3] + _spin_friction(settings)
        figures.append(
            (f"helix {where}: torque (pN nm)", friction * math.tau * 111 * scales.tau0_s * scales.kT_pN_nm, expected)
        )
    return [_within(0.1, *each, _DAS_AND_LAUGA) for each in figures]
