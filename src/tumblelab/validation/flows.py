"""Imposed flows: their profiles, the permeability of arrays, and a body that tumbles in shear."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from tumblelab.fluids.mpcd.fluid import MpcdFluid
from tumblelab.settings.solids import build_geometry
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_mpcd
from tumblelab.validation.measurement import Check, Curve, Estimate, block_mean, experiment_settings, hasimoto
from tumblelab.validation.particle_fluid import snapshot
from tumblelab.validation.stokes_flow import SPHERE, stokes_fluid

_SMALLEST_CELL = {"flagella.count": 0, "body.length": "5 a0", "body.width": "5 a0"}
_LARGEST_SLIP = 0.2  # a0, as for a flat wall
_BLOCKS = 10

# Drag per length over ηU of a square array of cylinders, by solid fraction: Sangani and Acrivos (1982), Table 1.
_CYLINDER_DRAG = {0.1: 24.83, 0.2: 51.53, 0.3: 102.90}


def flowing_fluid(box: tuple[int, int, int], overrides: Mapping[str, Any]) -> tuple[MpcdFluid, float]:
    """With no cell in it, and settled. The number is the pressure gradient over the viscosity."""
    sides = [f"{side} a0" for side in box]
    settings = experiment_settings({"fluid.kind": "mpcd", "fluid.box": sides, **_SMALLEST_CELL, **overrides})
    fluid = new_mpcd(settings, None, build_geometry(settings), RandomKey(7))
    fluid.advance(4000)
    return fluid, fluid.pressure_gradient / settings.stokes.viscosity


def _profile(fluid: MpcdFluid, place: Callable[[Array], Array], bins: int, effort: int) -> tuple[Array, Array]:
    """The mean of a coordinate in each a0 of it, and the velocity there in each block of time."""
    sums = np.zeros((_BLOCKS, 3, bins))
    for block in np.repeat(np.arange(_BLOCKS), 25 * effort):
        fluid.advance(20)
        position, velocity = snapshot(fluid)
        where = place(position)
        sums[block] += [np.bincount(where.astype(int), weights, bins) for weights in (None, where, velocity[0])]
    return sums[:, 1].sum(axis=0) / sums[:, 0].sum(axis=0), sums[:, 2] / sums[:, 0]


def _profile_checks(name: str, x: Array, profiles: Array, exact: Array, share: float, source: str) -> list[Check]:
    """`share` of the size may be due to slip. The shape is that which is left once size and slip are fitted."""
    size = block_mean(profiles @ exact / (exact @ exact))
    mean, curve = profiles.mean(axis=0), Curve("place (a0)", "velocity", x, profiles.mean(axis=0), exact)
    misfit = abs(np.polyval(np.polyfit(exact, mean, 1), exact) - mean).max() / exact.max()
    return [
        Check(f"MPCD {name}, speed", size, 1, share + 2 * size.error, source, curve),
        Check(f"MPCD {name}, off its shape", Estimate(float(misfit)), 0, 0.04, source),
    ]


def slit_flows(effort: int) -> list[Check]:
    width, checks = 12, []
    for kind, rate in ("shear", 0.02), ("poiseuille", 0.05):
        overrides = {"geometry.kind": "slit", "flow.kind": kind, "flow.shear_rate": f"{rate} /tau0"}
        z, profiles = _profile(
            flowing_fluid((20, 20, width), overrides)[0], lambda at: at[2] + width / 2, width, effort
        )
        exact = rate * z * (1 if kind == "shear" else 1 - z / width)
        share = _LARGEST_SLIP / width * (1 if kind == "shear" else 5)
        checks += _profile_checks(f"imposed {kind}", z, profiles, exact, share, "Couette and Poiseuille")
    return checks


def pipe_flow(effort: int) -> list[Check]:
    radius, rate = 10, 0.04
    overrides = {"geometry.kind": "channel", "flow.kind": "poiseuille", "flow.shear_rate": f"{rate} /tau0"}
    fluid, _ = flowing_fluid((24, 2 * radius, 2 * radius), overrides)
    r, profiles = _profile(fluid, lambda at: np.hypot(at[1], at[2]), radius, effort)
    exact = rate * (radius**2 - r**2) / (2 * radius)
    return _profile_checks("pipe flow", r, profiles, exact, 2.5 * _LARGEST_SLIP / radius, "Hagen and Poiseuille")


def _permeability(box: tuple[int, int, int], overrides: Mapping[str, Any], effort: int) -> Estimate:
    """Darcy's k = ηU / |∇p|, where U is the flux through the whole cross-section."""
    fluid, drive = flowing_fluid(box, {"flow.kind": "poiseuille", **overrides})
    fluxes = []
    for _ in range(400 * effort):
        fluid.advance(50)
        fluxes.append(fluid.totals()[0][0] / (FLUID_DENSITY * math.prod(box)))
    return block_mean(fluxes).scaled(1 / drive)


def pillar_array(effort: int) -> list[Check]:
    side, filled = 30, 0.2
    radius = side * math.sqrt(filled / math.pi)
    sizes = {"geometry.pillar_spacing": f"{side} a0", "geometry.pillar_radius": f"{radius} a0"}
    found = _permeability(
        (side, side, 10), {"geometry.kind": "pillars", "flow.shear_rate": "0.04 /tau0", **sizes}, effort
    )
    expected = side**2 / _CYLINDER_DRAG[filled]
    # Slip acts like a thinner pillar, and the table says how the drag falls with the radius.
    power = 2 * math.log(_CYLINDER_DRAG[0.3] / _CYLINDER_DRAG[0.1]) / math.log(0.3 / 0.1)
    tolerance = expected * power * _LARGEST_SLIP / radius + 2 * found.error
    return [Check("MPCD pillars, permeability (a0²)", found, expected, tolerance, "Sangani and Acrivos")]


def sphere_array(effort: int) -> list[Check]:
    side, radius = 22, 6

    def expected(a: float) -> float:
        return side**3 * hasimoto(a / side) / (6 * math.pi * a)

    sizes = {"geometry.sphere_spacing": f"{side} a0", "geometry.sphere_radius": f"{radius} a0"}
    found = _permeability((side,) * 3, {"geometry.kind": "spheres", "flow.shear_rate": "0.045 /tau0", **sizes}, effort)
    tolerance = expected(radius - _LARGEST_SLIP) - expected(radius) + 2 * found.error
    return [Check("MPCD spheres, permeability (a0²)", found, expected(radius), tolerance, "Hasimoto")]


def jeffery_orbit(overrides: Mapping[str, Any], rate: float = 0.002) -> tuple[Array, Array]:
    """The time in units of 1/rate and the angle of a bare body's axis, through one and a half turns in shear."""
    fluid = stokes_fluid({"fluid.noise": False, "flow.kind": "shear", "flow.shear_rate": f"{rate} /tau0", **overrides})
    steps, angles = round(0.05 / rate / fluid.time_step), [0.0]
    while angles[-1] < 3 * math.pi and len(angles) < 2000:
        fluid.advance(steps)
        x, _, z = Rotation.from_quat(fluid.cell.body.orientation).apply([0, 0, 1])
        angles.append(angles[-1] + (math.atan2(-z, x) - angles[-1] + math.pi) % math.tau - math.pi)
    return np.arange(len(angles)) * steps * fluid.time_step * rate, np.array(angles)


def jeffery(effort: int) -> list[Check]:
    """Any body of revolution turns like a spheroid of some aspect ratio r: tan φ = tan(2π t/T) / r."""

    def period(times: Array, angles: Array) -> float:
        return float(np.diff(np.interp([math.pi / 2, 2.5 * math.pi], angles, times))[0])

    times, angles = jeffery_orbit({})
    slowest, fastest = np.interp([math.pi, 1.5 * math.pi], angles, np.gradient(angles, times))
    r = math.sqrt(fastest / slowest)
    expected = math.tau * (r + 1 / r)
    phase = math.tau * (times - np.interp(math.pi, angles, times)) / expected + math.pi
    curve = Curve(
        "time × shear rate",
        "angle",
        times[::10],
        angles[::10],
        np.unwrap(np.arctan2(np.sin(phase), r * np.cos(phase)))[::10],
    )
    of_sphere = Estimate(period(*jeffery_orbit(SPHERE)))
    return [
        Check("Stokes sphere in shear, period × rate", of_sphere, 4 * math.pi, 0.04 * math.pi, "half the vorticity"),
        Check(
            "Stokes body in shear, period × rate",
            Estimate(period(times, angles)),
            expected,
            0.01 * expected,
            "Jeffery",
            curve,
        ),
    ]
