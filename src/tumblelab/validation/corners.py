"""A sphere in the Stokes fluid between two walls, and in the corner between two."""

import functools
from typing import Any

import numpy as np

from tumblelab import geometry
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.geometry.plan import Bitmap, Plan
from tumblelab.validation.curved_solids import RADIUS, relative_mobility, sphere_among, within_a_tenth
from tumblelab.validation.fundamental_solutions import mobility_among_walls
from tumblelab.validation.measurement import Check, Curve, Estimate

_SOLVER = "fundamental solutions"
_CHAMBER = 500.0  # a0, each way: so large that only the nearest walls are felt


def faxen_in_the_middle(x: Any) -> Any:
    """The mobility along a slit, over that in open fluid. x is the radius over the distance from the nearer wall."""
    return 1 - 1.004 * x + 0.418 * x**3 + 0.21 * x**4 - 0.169 * x**5


def faxen_at_a_quarter(x: Any) -> Any:
    """The same, a quarter of the way across."""
    return 1 - 0.6526 * x + 0.1475 * x**3 - 0.131 * x**4 - 0.0644 * x**5


def in_a_slit(depth: float, height: float) -> StokesFluid:
    slit = {"geometry.kind": "slit", "fluid.box": ["150 a0", "150 a0", f"{depth} a0"]}
    return sphere_among(slit, [0, 0, height - depth / 2])


def in_a_corner(distance: float) -> StokesFluid:
    """At this distance from a chip's floor, which has an image, and from a side wall along y, which has wall blobs."""
    fluid = in_a_slit(_CHAMBER, distance)
    all_fluid = Plan(Bitmap.of(np.full((64, 8), 255, np.uint8), 64), True, _CHAMBER / 64, is_repeated=False)
    fluid.solids = geometry.mask(all_fluid, _CHAMBER, 4 * RADIUS, is_in_box=False).shape(0.0)
    fluid.cell.origin[0] = distance - _CHAMBER / 2
    fluid.discretise_solids()
    return fluid


@functools.cache
def _in_open_fluid() -> float:
    return relative_mobility(sphere_among({}), 0)


def hindered_mobility(fluid: StokesFluid, axis: int) -> float:
    """The mobility of the pulled sphere, over its own in open fluid, which leaves what the walls do."""
    return relative_mobility(fluid, axis) / _in_open_fluid()


def _check(name: str, measured: float, expected: float, source: str, curve: Curve | None = None) -> Check:
    return Check(f"Stokes sphere {name}", Estimate(measured), float(expected), 0.05 * expected, source, curve)


def sphere_in_a_slit(effort: int) -> list[Check]:
    """The slit is 5 µm deep. The curve goes on to one that the sphere half fills."""
    depths = np.array([150.0, 100, 50, 30, 18])
    measured, x = [hindered_mobility(in_a_slit(depth, depth / 2), 0) for depth in depths], 2 * RADIUS / depths
    curve = Curve("sphere's width / slit's", "mobility / that in open fluid", x, measured, faxen_in_the_middle(x))
    checks = [
        _check("along a slit, in the middle", measured[2], faxen_in_the_middle(x[2]), "Faxén", curve),
        _check(
            "along a slit, at a quarter",
            hindered_mobility(in_a_slit(50, 12.5), 0),
            faxen_at_a_quarter(RADIUS / 12.5),
            "Faxén",
        ),
    ]
    for where, height in ("in the middle", 25), ("at a quarter", 12.5):
        expected = mobility_among_walls([(2, -height / RADIUS), (2, (50 - height) / RADIUS)])[2]
        checks.append(_check(f"across a slit, {where}", hindered_mobility(in_a_slit(50, height), 2), expected, _SOLVER))
    return checks


def sphere_in_a_corner(effort: int) -> list[Check]:
    """The corner is right-angled, and both gaps are one radius. The tolerance is that of the other curved solids."""
    expected = mobility_among_walls([(0, -2.0), (2, -2.0)])
    return [
        within_a_tenth(
            f"Stokes sphere in a corner, {way}",
            hindered_mobility(in_a_corner(2 * RADIUS), axis),
            expected[axis],
            _SOLVER,
        )
        for axis, way in enumerate(("towards the side wall", "along it", "towards the floor"))
    ]
