"""A simple cubic array of spheres. The origin lies midway between eight of them."""

import math
from typing import NamedTuple

from tumblelab.errors import Conflict
from tumblelab.geometry.shape import Passage, Solids, ball_surface, from_lattice
from tumblelab.simd.lanes import Floats
from tumblelab.simd.vec3 import Vec3


class Spheres(NamedTuple):
    radius: float
    spacing: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        spacing = self.spacing
        outwards = Vec3(from_lattice(point.x, spacing), from_lattice(point.y, spacing), from_lattice(point.z, spacing))
        return ball_surface(outwards, self.radius)


def spheres(radius: float, spacing: float) -> Solids:
    if 2 * radius > spacing:
        raise Conflict("geometry.sphere_radius", "makes the spheres overlap", f"Use at most {spacing / 2:g} a0.")
    throat, pores = math.sqrt(2) * spacing - 2 * radius, spacing**3 - 4 / 3 * math.pi * radius**3
    way = Passage("geometry.sphere_radius", -throat / 2, throat, pores / (4 * math.pi * radius**2))
    return Solids(lambda offset: Spheres(radius - offset, float(spacing)), way)
