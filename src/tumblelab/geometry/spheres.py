"""A simple cubic array of spheres. The origin lies midway between eight of them."""

import math
from typing import TYPE_CHECKING, Annotated, NamedTuple, cast

from tumblelab.errors import Conflict
from tumblelab.geometry.shape import Kind, Passage, ball_surface, from_lattice, require_whole_periods
from tumblelab.settings.kinds import Section, about, distance
from tumblelab.simd.lanes import Floats
from tumblelab.simd.vec3 import Vec3

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings


class SphereSettings(Section):
    sphere_radius: Annotated[float, distance(3, 250)] = about('Radius of each of the "spheres".', default="20 a0")
    sphere_spacing: Annotated[float, distance(10, 500)] = about("Distance between their centres.", default="50 a0")


class Spheres(NamedTuple):
    radius: float
    spacing: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        spacing = self.spacing
        outwards = Vec3(from_lattice(point.x, spacing), from_lattice(point.y, spacing), from_lattice(point.z, spacing))
        return ball_surface(outwards, self.radius)


def _build(settings: "Settings", slack: float) -> Spheres:
    own = cast(SphereSettings, settings.geometry)
    return Spheres(own.sphere_radius - slack, float(own.sphere_spacing))


def _passage(settings: "Settings") -> Passage:
    radius, spacing = _build(settings, 0.0)
    require_whole_periods("geometry.sphere_spacing", spacing, settings.fluid.box)
    if 2 * radius > spacing:
        raise Conflict("geometry.sphere_radius", "makes the spheres overlap", f"Use at most {spacing / 2:g} a0.")
    throat, pores = math.sqrt(2) * spacing - 2 * radius, spacing**3 - 4 / 3 * math.pi * radius**3
    return Passage("geometry.sphere_radius", -throat / 2, throat, pores / (4 * math.pi * radius**2))


SPHERES = Kind(_build, _passage, SphereSettings)
