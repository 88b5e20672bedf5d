"""A square array of endless pillars along z. The origin lies midway between four of them."""

import math
from typing import NamedTuple

from tumblelab.geometry.shape import Passage, Solids, ball_surface, from_lattice
from tumblelab.simd.lanes import Floats, splat
from tumblelab.simd.vec3 import Vec3


class Pillars(NamedTuple):
    radius: float
    spacing: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        outwards = Vec3(from_lattice(point.x, self.spacing), from_lattice(point.y, self.spacing), splat(0.0))
        return ball_surface(outwards, self.radius)


def pillars(radius: float, spacing: float) -> Solids:
    gap, pores = spacing - 2 * radius, spacing**2 - math.pi * radius**2
    way = Passage("geometry.pillar_radius", -gap / 2, gap, pores / (math.tau * radius))
    return Solids(lambda offset: Pillars(radius - offset, float(spacing)), way)
