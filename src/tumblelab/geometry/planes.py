"""No solid, one flat wall, or two."""

from typing import TYPE_CHECKING, NamedTuple

from tumblelab.geometry.shape import Kind, Passage, Shape
from tumblelab.simd.lanes import Floats, select, splat
from tumblelab.simd.vec3 import Vec3, splat3, zero3

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings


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


def _slit(settings: "Settings", slack: float) -> Shape:
    return Slit(settings.fluid.box[2] / 2 + slack)


def _wall(settings: "Settings", slack: float) -> Shape:
    # A box of particles needs a lid.
    return Wall(settings.fluid.box[2] / 2 + slack) if settings.fluid.kind == "stokes" else _slit(settings, slack)


def _whole_box(settings: "Settings") -> Passage:
    height = settings.fluid.box[2]
    return Passage("fluid.box", -height / 2, height, height / 2)


BULK = Kind(lambda settings, slack: Bulk(), _whole_box, curved=False)
WALL = Kind(_wall, _whole_box, closed="z", starts_at_floor=True, curved=False)
SLIT = Kind(_slit, _whole_box, closed="z", curved=False)
