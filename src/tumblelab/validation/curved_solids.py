"""Curved solids in the Stokes fluid: mobilities, the flat limit, and the noise."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.settings.solids import build_geometry
from tumblelab.simd.memory import Array
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_cell, new_stokes
from tumblelab.simulation.simulation import Simulation
from tumblelab.validation.fundamental_solutions import mobility_beside_a_sphere
from tumblelab.validation.measurement import Check, Curve, Estimate, block_mean, experiment_settings
from tumblelab.validation.stokes_flow import SPHERE, diffusion, pulled_velocity, swimmer

RADIUS = 4.5  # a0, of SPHERE
_APART = 4000.0  # a0: of such an array of pillars or spheres only the nearest is felt
_FLAT = {"geometry.kind": "corrugated", "geometry.corrugation_amplitude": "0 a0"}


def sphere_among(overrides: Mapping[str, Any], place: Sequence[float] = (0, 0, 0), noise: bool = False) -> StokesFluid:
    settings = experiment_settings({"flagella.count": 0, "fluid.noise": noise, **SPHERE, **overrides})
    solids = build_geometry(settings)
    cell = new_cell(settings, solids, RandomKey(4))
    cell.origin[:] = place
    return new_stokes(settings, cell, solids, RandomKey(4))


def relative_mobility(fluid: StokesFluid, axis: int) -> float:
    """Over that of Stokes's law."""
    return float(pulled_velocity(fluid, np.eye(6)[axis])[axis]) * 6 * math.pi * fluid.blobs.viscosity * RADIUS


def within_a_tenth(name: str, measured: float, expected: float, source: str, curve: Curve | None = None) -> Check:
    return Check(name, Estimate(float(measured)), float(expected), 0.1 * abs(expected), source, curve)


def pipe_mobility(x: Any) -> Any:
    """Of a sphere on the axis, over that in open fluid. x is its radius over the pipe's (Haberman and Sayre 1958)."""
    return (1 - 2.105 * x + 2.0865 * x**3 - 1.7068 * x**5 + 0.72603 * x**6) / (1 - 0.75857 * x**5)


def sphere_in_a_pipe(effort: int) -> list[Check]:
    """The curve goes on to a pipe that the sphere half fills, where the flow through its markers tells."""
    x = np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    pipes = [{"geometry.kind": "channel", "geometry.channel_radius": f"{radius} a0"} for radius in RADIUS / x]
    measured = [relative_mobility(sphere_among(pipe), 0) for pipe in pipes]
    curve = Curve("sphere's radius / pipe's", "mobility × 6πηa", x, measured, pipe_mobility(x))
    return [
        within_a_tenth(
            f"Stokes sphere in a pipe, radii {x[n]}:1", measured[n], pipe_mobility(x[n]), "Haberman and Sayre", shown
        )
        for n, shown in ((0, None), (2, curve))
    ]


def sphere_beside_a_sphere(effort: int) -> list[Check]:
    """The other is three times as large, and the gap is one radius."""
    other, distance = 3.0, 5.0
    array = {"geometry.sphere_radius": f"{other * RADIUS} a0", "geometry.sphere_spacing": f"{_APART} a0"}
    place = _APART / 2 - np.array([distance * RADIUS, 0, 0])
    expected = mobility_beside_a_sphere(other, distance)
    return [
        within_a_tenth(
            f"Stokes sphere beside a fixed one, {way}",
            relative_mobility(sphere_among({"geometry.kind": "spheres", **array}, place), axis),
            expected[axis],
            "fundamental solutions",
        )
        for axis, way in enumerate(("towards it", "past it"))
    ]


def sphere_under_a_lid(effort: int) -> list[Check]:
    """Midway between a floor, which has an image, and a lid, which has wall blobs."""
    measured = relative_mobility(sphere_among(_FLAT | {"fluid.box": ["150 a0", "150 a0", "22 a0"]}), 0)
    x = RADIUS / 11
    faxen = 1 - 1.004 * x + 0.418 * x**3 + 0.21 * x**4 - 0.169 * x**5
    return [within_a_tenth("Stokes sphere between floor and lid", measured, faxen, "Faxén")]


def _height_and_circle(simulation: Simulation) -> tuple[float, float]:
    """The radius is positive for a clockwise circle."""
    path = []
    while not simulation.finished:
        simulation.advance()
        path.append(simulation.sample.midpoint[0] + 1j * simulation.sample.midpoint[1])
    if simulation.failure:
        return math.nan, math.nan
    strides = np.diff([part.mean() for part in np.array_split(np.array(path), 6)])
    return simulation.run_averages.height, -abs(strides[1:]).sum() / np.angle(strides[1:] / strides[:-1]).sum()


def flat_limit(effort: int) -> list[Check]:
    """A floor without amplitude lies on the image's plane. With that plane moved far off, wall blobs do it all."""
    lap = {"protocol.duration": "1500 tau0"}
    at_wall, blobs_alone = _height_and_circle(swimmer({"geometry.kind": "wall"} | lap)), swimmer(_FLAT | lap)
    assert isinstance(blobs_alone.fluid, StokesFluid)
    blobs_alone.fluid.planes = (blobs_alone.fluid.planes[0] - 300,)
    blobs_alone.fluid.discretise_solids()
    return [
        Check(f"{floor}: {name}", Estimate(value), expected, share * expected, "the flat wall")
        for floor, simulation, share in (
            ("no amplitude", swimmer(_FLAT | lap), 0.03),
            ("wall blobs alone", blobs_alone, 0.1),
        )
        for name, value, expected in zip(
            ("height (a0)", "radius of the circle (a0)"), _height_and_circle(simulation), at_wall, strict=True
        )
    ]


def diffusion_at_a_pillar(effort: int) -> list[Check]:
    """A spring holds a sphere half a radius from a pillar that is twice as wide, and lets it go round and along."""
    sizes = {"geometry.pillar_radius": f"{2 * RADIUS} a0", "geometry.pillar_spacing": f"{_APART} a0"}
    pillar, axis, home = {"geometry.kind": "pillars", **sizes}, np.array([_APART / 2, _APART / 2, 0]), 3.5 * RADIUS
    start, spring, interval, looks = axis + np.array([home, 0, 0]), 40.0, 1.0, 30
    fluid, places, frames = sphere_among(pillar, start, noise=True), [], []
    cell = fluid.cell
    for _ in range(3000 * effort * looks + 1):
        x, y, z = cell.origin + cell.body.position - axis
        places.append((math.hypot(x, y) - home, math.atan2(y, x), z))
        frames.append(cell.body.orientation.copy())
        cell.applied.body_force[:2] = np.array([x, y]) * (-spring * places[-1][0] / math.hypot(x, y))
        fluid.advance(round(interval / fluid.time_step))
    stretch, angle, along = np.transpose(places)
    turned = Rotation.from_quat(frames[::looks])
    moves = np.diff([home * np.unwrap(angle[::looks]), along[::looks]]).T
    turns = (turned[1:] * turned[:-1].inv()).as_rotvec()
    mobility = np.array([pulled_velocity(sphere_among(pillar, start), load) @ load for load in np.eye(6)[1:]])

    def ratio(steps: Array, wanted: Array) -> Estimate:
        return diffusion(steps / np.sqrt(wanted), interval * looks)

    name, einstein = "Einstein relation at a pillar", "D = kT × mobility"
    return [
        Check(f"{name}, translation", ratio(moves, mobility[:2]), 1, 0.1, einstein),
        Check(f"{name}, rotation", ratio(turns, mobility[2:].mean()), 1, 0.1, einstein),
        Check(f"{name}, towards it", block_mean(spring * stretch**2), 1, 0.1, "kT/2 in a spring"),
    ]
