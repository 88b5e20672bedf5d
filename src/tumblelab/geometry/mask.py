"""A chip: a plan, extruded between a flat floor and a flat lid."""

import functools
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from tumblelab.geometry.analytic import Slit
from tumblelab.geometry.distance_tiles import FURTHEST, RING, TILE, DistanceTiles
from tumblelab.geometry.plan import Plan
from tumblelab.geometry.ridges import Stencil, sharp_layer
from tumblelab.geometry.shape import OnDemand, Passage, Shape, Solids
from tumblelab.geometry.tracing import trace_walls
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import (
    WIDTH,
    Floats,
    Ints,
    any_lane,
    floor,
    maximum,
    minimum,
    rsqrt,
    select,
    splat,
    sqrt,
    to_ints,
)
from tumblelab.simd.memory import Array, gather
from tumblelab.simd.vec3 import Vec3, dot, select3

_CAPS = (64.0, 250.0)  # a0. Within these, the walls are followed as far as half the depth.
_DOUBLING_OFFSET = 6.0  # a0, about the least room beside the body's centre


class _Axis(NamedTuple):
    """A coordinate times `scale` plus `shift` is a position in the plan, from its lower left corner."""

    scale: float
    shift: float
    period: float  # or 0
    last_tile: float  # of a period


@inline
def _locate(coordinate: Floats, axis: _Axis) -> tuple[Ints, Ints, Floats]:
    """The tile's slot, the node below within it, and the way from there to the next."""
    position = coordinate * axis.scale + axis.shift
    if axis.period:
        position -= floor(position * (1.0 / axis.period)) * axis.period
    position = minimum(maximum(splat(-FURTHEST), position), FURTHEST)  # also of NaN, so that no read leaves the array
    tile = floor(position * (1.0 / TILE))
    if axis.period:
        tile = minimum(maximum(tile, 0.0), axis.last_tile)
    position -= tile * TILE
    node = minimum(maximum(floor(position), 0.0), TILE - 1.0)
    return to_ints(tile) & (RING - 1), to_ints(node), position - node


@inline
def _interpolate(nodes: Array, x: _Axis, y: _Axis, point: Vec3) -> Vec3:
    """The slopes of the distance from the side walls along x and y, and as the third part that distance."""
    (column, i, along_x), (row, j, along_y) = _locate(point.x, x), _locate(point.y, y)
    first = ((row * RING + column) * WIDTH + j) * WIDTH + i
    near, far = gather(nodes, first), gather(nodes, first + WIDTH)
    near_slope, far_slope = gather(nodes, first + 1) - near, gather(nodes, first + WIDTH + 1) - far
    near, far = near + near_slope * along_x, far + far_slope * along_x
    return Vec3(near_slope + (far_slope - near_slope) * along_y, far - near, near + (far - near) * along_y)


@inline
def _stencil(coordinate: Floats, axis: _Axis, tile_stride: int, stride: int) -> Stencil:
    tile, node, fraction = _locate(coordinate, axis)
    spacing = 1.0 / axis.scale
    middle, own = coordinate + (0.5 - fraction) * spacing, tile * tile_stride + node * stride
    before, after = _locate(middle - spacing, axis), _locate(middle + spacing, axis)
    first, last = before[0] * tile_stride + before[1] * stride, after[0] * tile_stride + (after[1] + 1) * stride
    return Stencil((first, own, own + stride, last), fraction, (splat(0.0), splat(0.0)))


class _SideWalls(NamedTuple):
    nodes: Array
    x: _Axis
    y: _Axis
    zoom: float
    reach: float  # within which their corners are sharp

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        here = _interpolate(self.nodes, self.x, self.y, point)
        if any_lane(here.z * self.zoom < self.reach):
            x, y = _stencil(point.x, self.x, WIDTH**2, 1), _stencil(point.y, self.y, RING * WIDTH**2, WIDTH)
            here = sharp_layer(self.nodes, splat(0), x, y)
        return here.z * self.zoom, Vec3(here.x, here.y, splat(0.0)) * rsqrt(here.x * here.x + here.y * here.y + 1e-12)


class _Extruded(NamedTuple):
    nodes: Array
    x: _Axis
    y: _Axis
    zoom: float
    half_depth: float

    def contact_parts(self, reach: float) -> tuple[Shape, Shape]:
        return Slit(self.half_depth), _SideWalls(self.nodes, self.x, self.y, self.zoom, reach)

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        here = _interpolate(self.nodes, self.x, self.y, point)
        to_wall, to_plane = here.z * self.zoom, self.half_depth - abs(point.z)
        from_plane = Vec3(splat(0.0), splat(0.0), select(point.z < 0.0, 1.0, -1.0))
        # Where the distance from the walls is cut off it has no slope, and the plane's normal stands in.
        from_wall = Vec3(here.x, here.y, from_plane.z * 1e-9)
        from_wall = from_wall * rsqrt(dot(from_wall, from_wall))
        # Behind both a wall and a plane, the nearest fluid is in the edge between them.
        behind_both, to_edge = maximum(to_wall, to_plane) < -1e-6, from_wall * -to_wall + from_plane * -to_plane
        depth = sqrt(dot(to_edge, to_edge))
        normal = select3(behind_both, to_edge * (1.0 / depth), select3(to_wall < to_plane, from_wall, from_plane))
        return select(behind_both, -depth, minimum(to_plane, to_wall)), normal


class Mask(_Extruded, OnDemand):
    """Kernels may ask within `reach` of the point that `nearest_surface` was last asked about."""

    tiles: DistanceTiles
    reach: float

    @classmethod
    def of(cls, tiles: DistanceTiles, half_depth: float, reach: float, zoom: float, centre: Array) -> Self:
        """The plan is magnified by `zoom` about `centre`."""
        shifts = centre[:2] * (1 - 1 / zoom) + tiles.plan.size / 2
        x, y = (_Axis(1 / zoom, *each) for each in np.array([shifts, tiles.periods, tiles.last_tiles]).T.tolist())
        shape = cls(tiles.nodes.reshape(-1), x, y, float(zoom), float(half_depth))
        shape.tiles, shape.reach = tiles, reach
        return shape

    def drawn_back(self, offset: float, centre: Array) -> Self:
        """The floor and the lid move back, and the plan is magnified about `centre`, which unmakes no thin wall."""
        return self.of(self.tiles, self.half_depth + offset, self.reach, 1 + offset / _DOUBLING_OFFSET, centre)

    def walls_alone(self, cap: float | None = None) -> Self:
        """Without the floor and the lid. Distances cost less if they are cut off at a small `cap`."""
        tiles = self.tiles if cap is None else DistanceTiles(self.tiles.plan, cap)
        return self.of(tiles, FURTHEST, self.reach, 1.0, np.zeros(2))

    def batches(self, points: Array) -> Iterator[Array]:
        return self.tiles.batches(np.array(self._in_plan(*points[:2].astype(float))))

    def surround(self, point: Array, reach: float = 0.0) -> None:
        self.tiles.surround(*self._in_plan(*point[:2].tolist()), max(reach, self.reach))

    def _in_plan(self, x: float, y: float) -> tuple[float, float]:
        width, height = self.tiles.plan.size.tolist()
        return x * self.x.scale + self.x.shift - width / 2, y * self.y.scale + self.y.shift - height / 2


def mask(plan: Plan, depth: float, reach: float, is_in_box: bool) -> Solids:
    """The cell goes `reach` from its body's centre. If the plan `is_in_box`, kernels may ask about all of it."""

    def shape(offset: float) -> Mask:
        tiles = DistanceTiles(plan, float(np.clip(depth / 2, *_CAPS)))
        if is_in_box:  # which is so small that no tile is ever given up
            tiles.surround(0.0, 0.0, plan.size.max() / 2)
        return Mask.of(tiles, depth / 2, reach, 1.0, np.zeros(2)).drawn_back(offset, np.zeros(2))

    # Only a flow needs the walls' area, and only a box has one.
    walls_per_area = _wall_length(plan) / (plan.fluid_pixels() * plan.pixel**2) if is_in_box else 0.0
    way = Passage("geometry.mask_depth", -depth / 2, depth, 1 / (2 / depth + walls_per_area))
    closed = "".join(axis for axis, repeats in zip("xyz", (*plan.repeats, False), strict=True) if not repeats)
    return Solids(shape, way, closed, planes=(-depth / 2, depth / 2))


@functools.lru_cache(maxsize=4)
def _wall_length(plan: Plan) -> float:
    walls = trace_walls(plan, np.zeros(2), plan.size)
    middles = (walls.start + walls.end).T / 2 + 1e-3  # so that a wall on the seam counts once
    counts = (((middles >= 0) & (middles < plan.size)) | ~np.array(plan.repeats)).all(axis=1)
    return float(np.linalg.norm(walls.end - walls.start, axis=0)[counts].sum())
