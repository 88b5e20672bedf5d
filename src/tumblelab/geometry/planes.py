"""No solid, one flat wall, or two."""

from typing import NamedTuple

from tumblelab.geometry.shape import Box, Passage, Solids
from tumblelab.simd.lanes import Floats, select, splat
from tumblelab.simd.vec3 import Vec3, splat3, zero3


class Bulk(NamedTuple):
    """No solid anywhere."""

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        return splat(1e9), zero3()


class Wall(NamedTuple):
    """A solid below the plane z = −depth."""

    depth: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        return point.z + self.depth, splat3(Vec3(0.0, 0.0, 1.0))


class Slit(NamedTuple):
    """Solids below z = −depth and above z = depth."""

    depth: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        return self.depth - abs(point.z), Vec3(splat(0.0), splat(0.0), select(point.z < 0.0, 1.0, -1.0))


def bulk(box: Box) -> Solids:
    return Solids(lambda offset: Bulk(), _whole(box), flat_walls=())


def wall(box: Box) -> Solids:
    depth = box[2] / 2
    return Solids(lambda offset: Wall(depth + offset), _whole(box), "z", starts_at_floor=True, flat_walls=(-depth,))


def slit(box: Box) -> Solids:
    depth = box[2] / 2
    return Solids(lambda offset: Slit(depth + offset), _whole(box), "z", has_flat_lid=True, flat_walls=(-depth, depth))


def _whole(box: Box) -> Passage:
    return Passage("fluid.box", -box[2] / 2, box[2], box[2] / 2)
