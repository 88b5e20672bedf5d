"""What a solid is: contacts and the MPCD fluid know it only by its signed distance and its normal.

A shape is a named tuple of numbers with a method, `surface`, which is compiled into the kernels. If that is inexact
where faces meet, the shape also has `contact_parts`.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.extending import overload

from tumblelab.simd.compiler import OPTIONS, inline, kernel
from tumblelab.simd.lanes import WIDTH, Floats, lane_min, maximum, rsqrt, splat
from tumblelab.simd.memory import Array, aligned_zeros, get3, load3, padded, store
from tumblelab.simd.vec3 import Vec3, dot, splat3, zero3


class Shape(Protocol):
    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        """Distance from the solid (negative inside it) and the unit normal that points into the fluid."""
        ...


class Bulk(NamedTuple):
    """No solid anywhere."""

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        return splat(1e9), zero3()


class OnDemand:
    """A shape that is too large to hold whole. `signed_distance` and `nearest_surface` get it ready for kernels."""

    def batches(self, points: Array) -> Iterator[Array]:
        """The numbers of some points at a time, about which kernels may then ask. A cube of 180 µm is one batch."""
        raise NotImplementedError

    def surround(self, point: Array, reach: float = 0.0) -> None:
        """Get ready for a cell whose body is here, and for any point within `reach` of it along each axis."""
        raise NotImplementedError


class Passage(NamedTuple):
    """The free way along x, at y = 0, in which the cell starts. Lengths are in a0."""

    key: str  # the setting to change if it is too narrow
    floor: float  # its lowest z
    width: float
    hydraulic_radius: float  # volume of fluid per area of solid


Box = Sequence[float]  # its three sides


class Solids(NamedTuple):
    """What a box holds. It is centred on the origin, and the shape must repeat with its periodic sides."""

    shape: Callable[[float], Shape]  # drawn back from the fluid by a wall offset, in a0
    passage: Passage
    closed: str = ""  # the axes along which solids close the box
    starts_at_floor: bool = False
    has_flat_lid: bool = False  # at the top of the box
    flat_walls: tuple[float, ...] | None = None  # their z, if there is no other solid
    planes: tuple[float, ...] = ()  # with curved solids: the z of a floor and of a lid, beyond which all is solid

    @property
    def curved(self) -> bool:
        return self.flat_walls is None


def surface(self: Shape, point: Vec3) -> tuple[Floats, Vec3]:
    """`shape.surface(point)` in the form that kernels can call."""
    raise NotImplementedError("only inside a kernel")


@overload(surface, jit_options=OPTIONS | {"forceinline": True}, strict=False)
def _compile_surface(self: Any, point: Any) -> Any:
    return self.instance_class.surface


def contact_parts(self: Shape, reach: float) -> tuple[Shape, Shape]:
    """Two shapes whose repulsions add up to this one's. Within `reach` of a solid they keep its corners sharp."""
    raise NotImplementedError("only inside a kernel")


@overload(contact_parts, jit_options=OPTIONS | {"forceinline": True}, strict=False)
def _compile_contact_parts(self: Any, reach: Any) -> Any:
    return getattr(self.instance_class, "contact_parts", lambda self, reach: (self, Bulk()))


def signed_distance(shape: Shape, points: Array) -> Array:
    """The distance from the solid of points of shape (3, n), for Python code."""
    if not isinstance(shape, OnDemand):
        return _distances(shape, points)
    distance = np.empty(points.shape[1], np.float32)
    for batch in shape.batches(points):
        distance[batch] = _distances(shape, points[:, batch])
    return distance


def _distances(shape: Shape, points: Array) -> Array:
    count = points.shape[1]
    lanes, distance = aligned_zeros((3, padded(count))), aligned_zeros(padded(count))
    lanes[:, :count] = points
    _measure(shape, lanes, distance)
    return distance[:count]


def nearest_surface(shape: Shape, point: Array) -> tuple[float, Array]:
    """The distance of one point from the solid, and the normal there, for Python code."""
    if isinstance(shape, OnDemand):
        shape.surround(point)
    distance, *normal = _measure_point(shape, point)
    return distance, np.array(normal)


@kernel
def _measure_point(shape: Shape, point: Array) -> tuple[float, float, float, float]:
    distance, normal = surface(shape, splat3(get3(point)))
    return lane_min(distance), lane_min(normal.x), lane_min(normal.y), lane_min(normal.z)


@kernel
def _measure(shape: Shape, points: Array, distance: Array) -> None:
    for first in range(0, distance.size, WIDTH):
        store(distance, first, surface(shape, load3(points, first))[0])


@inline
def ball_surface(outwards: Vec3, radius: float) -> tuple[Floats, Vec3]:
    """`surface` of a ball, given the offset from its centre, or of a cylinder, given that from its axis."""
    square = maximum(dot(outwards, outwards), 1e-12)
    inverse = rsqrt(square)
    return square * inverse - radius, outwards * inverse
