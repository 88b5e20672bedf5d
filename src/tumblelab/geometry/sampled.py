"""Any solid, from its signed distance at the corners of the box's grid cells, which is interpolated between them."""

from typing import NamedTuple

import numpy as np

from tumblelab.errors import Conflict
from tumblelab.geometry.ridges import Stencil, across_ridge, sharp_layer
from tumblelab.geometry.shape import Box, Bulk, Passage, Shape, Solids, surface
from tumblelab.simd.compiler import inline
from tumblelab.simd.functions import clamp
from tumblelab.simd.lanes import Floats, Ints, any_lane, floor, maximum, minimum, rsqrt, select, splat, to_ints
from tumblelab.simd.memory import Array, gather
from tumblelab.simd.vec3 import Vec3, dot, select3

_KEY = "geometry.kind"
_ROUNDING = 0.01  # a0


class _Axis(NamedTuple):
    side: float
    period: float  # the side, or 0 if solids close the box
    stride: int  # from node to node; 0 if nothing changes along it


@inline
def _locate(coordinate: Floats, axis: _Axis) -> tuple[Ints, Floats, Floats]:
    """The offset of the node below, the way from there to the next, and how far the point lies outside the box."""
    position = coordinate + 0.5 * axis.side
    position -= floor(position * (1.0 / axis.side)) * axis.period
    inside = minimum(maximum(splat(0.0), position), axis.side)  # also of NaN, so that no read leaves the array
    node = minimum(floor(inside), axis.side - 1.0)
    return to_ints(node) * axis.stride, inside - node, position - inside


@inline
def _edge(nodes: Array, first: Ints, stride: int, way: Floats) -> tuple[Floats, Floats]:
    """The distance on an edge along x, and its slope."""
    start = gather(nodes, first)
    slope = gather(nodes, first + stride) - start
    return start + slope * way, slope


@inline
def _face(nodes: Array, first: Ints, x: _Axis, y: _Axis, along_x: Floats, along_y: Floats) -> Vec3:
    """The slopes along x and y on a face, and as the third part the distance itself."""
    near, near_slope = _edge(nodes, first, x.stride, along_x)
    far, far_slope = _edge(nodes, first + y.stride, x.stride, along_x)
    return Vec3(near_slope + (far_slope - near_slope) * along_y, far - near, near + (far - near) * along_y)


class Sampled(NamedTuple):
    nodes: Array
    x: _Axis
    y: _Axis
    z: _Axis
    offset: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        i, along_x, beyond_x = _locate(point.x, self.x)
        j, along_y, beyond_y = _locate(point.y, self.y)
        k, along_z, beyond_z = _locate(point.z, self.z)
        below = _face(self.nodes, i + j + k, self.x, self.y, along_x, along_y)
        rise = _face(self.nodes, i + j + k + self.z.stride, self.x, self.y, along_x, along_y) - below
        here = below + rise * along_z
        inwards = Vec3(clamp(beyond_x, -1.0, 1.0), clamp(beyond_y, -1.0, 1.0), clamp(beyond_z, -1.0, 1.0)) * -1.0
        normal = Vec3(here.x, here.y, rise.z) + inwards
        distance = here.z + self.offset - abs(beyond_x) - abs(beyond_y) - abs(beyond_z)
        return distance, normal * rsqrt(dot(normal, normal) + 1e-12)

    def contact_parts(self, reach: float) -> tuple[Shape, Shape]:
        return _Sharpened(self, reach), Bulk()


@inline
def _stencil(coordinate: Floats, axis: _Axis) -> Stencil:
    node, fraction, _ = _locate(coordinate, axis)
    middle = coordinate + (0.5 - fraction)
    (before, _, below), (after, _, above) = _locate(middle - 1.0, axis), _locate(middle + 1.0, axis)
    drops = select(below < 0.0, 1.0, 0.0), select(above > 0.0, 1.0, 0.0)
    return Stencil((before, node, node + axis.stride, after + axis.stride), fraction, drops)


class _Sharpened(NamedTuple):
    shape: Sampled
    reach: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        shape, (distance, normal) = self.shape, surface(self.shape, point)
        is_near = (distance < self.reach) & (distance > shape.offset)
        if not any_lane(is_near):
            return distance, normal
        x, y, z = _stencil(point.x, shape.x), _stencil(point.y, shape.y), _stencil(point.z, shape.z)
        a, b = sharp_layer(shape.nodes, z.offsets[0], x, y), sharp_layer(shape.nodes, z.offsets[1], x, y)
        c, d = sharp_layer(shape.nodes, z.offsets[2], x, y), sharp_layer(shape.nodes, z.offsets[3], x, y)
        here, rise = across_ridge(a, b, c, d, z)
        slope = Vec3(here.x, here.y, rise)
        sharp_normal = slope * rsqrt(dot(slope, slope) + 1e-12)
        return select(is_near, here.z + shape.offset, distance), select3(is_near, sharp_normal, normal)


def sampled(box: Box, nodes: Array) -> Solids:
    """`nodes` has side + 1 values along each axis, or a single one along an axis that makes no difference."""
    closed = "".join(name for axis, name in enumerate("xyz") if _is_closed(nodes, axis))
    strides = [stride // nodes.itemsize * (count > 1) for stride, count in zip(nodes.strides, nodes.shape, strict=True)]
    x, y, z = (
        _Axis(float(side), float(side) * (name not in closed), stride)
        for side, name, stride in zip(box, "xyz", strides, strict=True)
    )
    way = _passage(box, nodes)
    planes = (-box[2] / 2, box[2] / 2) if "z" in closed else ()
    return Solids(lambda offset: Sampled(nodes.ravel(), x, y, z, float(offset)), way, closed, planes=planes)


def _is_closed(nodes: Array, axis: int) -> bool:
    first, last = nodes.take(0, axis), nodes.take(-1, axis)
    if max(first.max(), last.max()) < _ROUNDING:
        return True
    if abs(first - last).max() > _ROUNDING:
        problem = f"neither repeats with fluid.box along {'xyz'[axis]}, nor closes the box at both ends there"
        raise Conflict(_KEY, problem, "Change the box, or the shape.")
    return False


def _passage(box: Box, nodes: Array) -> Passage:
    """At the height where the line y = 0 has the most room, and of equals the one nearest to the middle."""
    middle = nodes.shape[1] - 1
    room = ((nodes[:, middle // 2] + nodes[:, -(-middle // 2)]) / 2).min(axis=0)
    heights = np.arange(len(room)) - (len(room) - 1) / 2
    best = int((room - 1e-4 * abs(heights)).argmax())
    cells = nodes[tuple(slice(max(count - 1, 1)) for count in nodes.shape)]
    # The box may cut off the solid's side of a surface, so its area is extrapolated from two shells in the fluid.
    near, far = (float(np.maximum(1 - abs(cells - distance), 0).sum()) for distance in (1, 2))
    if 2 * near <= far:
        raise Conflict(_KEY, "has no surface within fluid.box", "The distance is in µm, and negative in a solid.")
    volume = float((cells + 0.5).clip(0, 1).sum())
    width = 2 * min(float(room[best]), box[2])
    return Passage(_KEY, heights[best].item() - width / 2, width, volume / (2 * near - far))
