"""A square array of endless pillars along z. The origin lies midway between four of them."""

import math
from typing import TYPE_CHECKING, Annotated, NamedTuple, cast

from tumblelab.geometry.shape import Kind, Passage, ball_surface, from_lattice, require_whole_periods
from tumblelab.settings.kinds import Section, about, distance
from tumblelab.simd.lanes import Floats, splat
from tumblelab.simd.vec3 import Vec3

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings


class PillarSettings(Section):
    pillar_radius: Annotated[float, distance(3, 240)] = about('Radius of each of the "pillars".', default="12 a0")
    pillar_spacing: Annotated[float, distance(10, 500)] = about("Distance between their axes.", default="50 a0")


class Pillars(NamedTuple):
    radius: float
    spacing: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        outwards = Vec3(from_lattice(point.x, self.spacing), from_lattice(point.y, self.spacing), splat(0.0))
        return ball_surface(outwards, self.radius)


def _build(settings: "Settings", slack: float) -> Pillars:
    own = cast(PillarSettings, settings.geometry)
    return Pillars(own.pillar_radius - slack, float(own.pillar_spacing))


def _passage(settings: "Settings") -> Passage:
    radius, spacing = _build(settings, 0.0)
    require_whole_periods("geometry.pillar_spacing", spacing, settings.fluid.box[:2])
    gap, pores = spacing - 2 * radius, spacing**2 - math.pi * radius**2
    return Passage("geometry.pillar_radius", -gap / 2, gap, pores / (math.tau * radius))


PILLARS = Kind(_build, _passage, PillarSettings)
