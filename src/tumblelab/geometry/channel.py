"""A cylindrical channel along x."""

from typing import TYPE_CHECKING, Annotated, NamedTuple, cast

from tumblelab.errors import Conflict
from tumblelab.geometry.shape import Kind, Passage
from tumblelab.settings.kinds import Section, about, distance
from tumblelab.simd.lanes import Floats, maximum, rsqrt, splat
from tumblelab.simd.vec3 import Vec3

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings


class ChannelSettings(Section):
    channel_radius: Annotated[float | str, distance(2, 250, "auto")] = about(
        'Radius of "channel". "auto" fills the box.', default="auto"
    )


class Channel(NamedTuple):
    radius: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        square = maximum(point.y * point.y + point.z * point.z, 1e-12)
        inverse = rsqrt(square)
        return self.radius - square * inverse, Vec3(splat(0.0), point.y, point.z) * -inverse


def _passage(settings: "Settings") -> Passage:
    given, widest = cast(ChannelSettings, settings.geometry).channel_radius, min(settings.fluid.box[1:]) / 2
    key, radius = ("fluid.box", widest) if isinstance(given, str) else ("geometry.channel_radius", float(given))
    if radius > widest:
        raise Conflict(key, "does not fit into fluid.box", f"Use at most {widest:g} a0.")
    return Passage(key, floor=-radius, width=2 * radius, hydraulic_radius=radius / 2)


def _build(settings: "Settings", slack: float) -> Channel:
    return Channel(_passage(settings).width / 2 + slack)


CHANNEL = Kind(_build, _passage, ChannelSettings, closed="yz")
