"""A cylindrical channel along x."""

from typing import NamedTuple

from tumblelab.geometry.shape import Box, Passage, Solids
from tumblelab.simd.lanes import Floats, maximum, rsqrt, splat
from tumblelab.simd.vec3 import Vec3


class Channel(NamedTuple):
    radius: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        square = maximum(point.y * point.y + point.z * point.z, 1e-12)
        inverse = rsqrt(square)
        return self.radius - square * inverse, Vec3(splat(0.0), point.y, point.z) * -inverse


def channel(box: Box, radius: float | None) -> Solids:
    """With no radius, it fills the box."""
    key, size = ("fluid.box", min(box[1:]) / 2) if radius is None else ("geometry.channel_radius", float(radius))
    way = Passage(key, floor=-size, width=2 * size, hydraulic_radius=size / 2)
    return Solids(lambda offset: Channel(size + offset), way, closed="yz")
