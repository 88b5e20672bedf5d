"""The signed distance from a plan's walls, on nodes 1 a0 apart that are worked out only where they are needed.

The plane is cut into tiles, counted from the picture's lower left corner. A fixed number of them are held, each in the
slot of its numbers modulo `RING`. A tile's values depend on the plan alone, and not on what was held before.
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from tumblelab.geometry.plan import Plan
from tumblelab.geometry.tracing import trace_walls
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.functions import clamp
from tumblelab.simd.lanes import WIDTH, Floats, any_lane, lane_min, lane_numbers, minimum, select, splat, to_floats
from tumblelab.simd.memory import Array, aligned_zeros, load, padded, store

TILE = WIDTH - 1  # a0. A row of nodes is one vector, and neighbours share their edges.
RING = 128  # tiles
FURTHEST = 1e7  # a0, beyond which single precision tells nothing
_SPAN = RING - 4  # tiles that are surely held together
_TILE_RADIUS = TILE / math.sqrt(2) + 0.1
_ROUNDING = 0.1  # a0, by which a kernel may see a point elsewhere
_STRIDE = 16.0  # a0, by which a point may move before more is filled around it
_REGION_IN_PIXELS, _REGION_IN_A0 = 128, 240
_NO_TILE, _FAR = np.iinfo(np.int64).min, 1e9


class DistanceTiles:
    """Distances are cut off at ±`cap`, or at a pixel if that is more. It belongs to one thread."""

    def __init__(self, plan: Plan, cap: float) -> None:
        self.plan, self.cap = plan, max(cap, plan.pixel)  # only beyond a pixel does the picture tell the side
        self.nodes = aligned_zeros((RING * RING, WIDTH, WIDTH))
        # A picture that repeats within the ring is held once. The copies of a larger one are tiles like any other.
        self.periods = plan.size * plan.repeats * (plan.size < _SPAN * TILE)
        self.last_tiles = (self.periods - 3 * _ROUNDING) // TILE  # a sliver beyond is left to the one before
        self._held = np.full(RING * RING, _NO_TILE)
        # Walls are traced for a square of tiles at once, which is not much smaller than the margin that it needs.
        self._region = round(max(min(2 * cap, _REGION_IN_A0), _REGION_IN_PIXELS * plan.pixel) / TILE)
        self._surrounded = (math.inf, math.inf, 0.0)

    def surround(self, x: float, y: float, reach: float) -> None:
        """Hold the square that goes `reach` from this point."""
        old_x, old_y, old_reach = self._surrounded
        if max(abs(x - old_x), abs(y - old_y)) + reach > old_reach and abs(x) + abs(y) < FURTHEST:
            reach += _STRIDE
            steps = np.linspace(-reach, reach, math.ceil(2 * reach / (TILE - 1)) + 1)
            across, up = (np.unique(self._tiles_along(axis, at + steps, True)) for axis, at in enumerate((x, y)))
            self._hold(np.repeat(across, len(up)), np.tile(up, len(across)))
            self._surrounded = (x, y, reach)

    def batches(self, points: Array) -> Iterator[Array]:
        """The numbers of some of these points (2, n) at a time, whose tiles are then held."""
        x, y, reach = self._surrounded
        if points.size and max(abs(points[0] - x).max(), abs(points[1] - y).max()) < reach:
            yield np.arange(points.shape[1])
            return
        across, up = (self._tiles_along(axis, points[axis]) for axis in range(2))
        batches = [np.arange(points.shape[1])] if points.size else []
        if batches and max(np.ptp(across), np.ptp(up)) > _SPAN:
            group = _key(across[0] // _SPAN, up[0] // _SPAN)
            order = np.argsort(group, kind="stable")
            batches = np.split(order, np.flatnonzero(np.diff(group[order])) + 1)
        for batch in batches:
            (left, right), (below, above) = across[:, batch], up[:, batch]
            self._hold(left, below)
            if (on_edge := (left != right) | (below != above)).any():
                for columns, rows in itertools.product((left, right), (below, above)):
                    self._hold(columns[on_edge], rows[on_edge])
            yield batch

    def _tiles_along(self, axis: int, coordinates: Array, with_ends: bool = False) -> Array:
        """(2, n): the lowest and highest that a kernel may find for each. `with_ends` adds those of the period."""
        positions = np.nan_to_num(coordinates.astype(float) + self.plan.size[axis] / 2).clip(-FURTHEST, FURTHEST)
        period = self.periods[axis]
        positions = np.append(positions, [0.0] * bool(with_ends and period)) + np.array([[-_ROUNDING], [_ROUNDING]])
        tiles = np.minimum(positions % period // TILE, self.last_tiles[axis]) if period else positions // TILE
        return tiles.astype(np.int64)

    def _hold(self, columns: Array, rows: Array) -> None:
        keys, slots = _key(columns, rows), rows % RING * RING + columns % RING
        missing = np.flatnonzero(self._held[slots] != keys)
        missing = missing[np.unique(keys[missing], return_index=True)[1]]
        if (self._held[slots[missing]] != _NO_TILE).any():
            self._surrounded = (math.inf, math.inf, 0.0)
        regions = _key(columns[missing] // self._region, rows[missing] // self._region)
        for region in np.unique(regions):
            chosen = missing[regions == region]
            self.nodes[slots[chosen]] = self._distances(np.array([columns[chosen], rows[chosen]]))
            self._held[slots[chosen]] = keys[chosen]

    def _distances(self, tiles: Array) -> Array:
        """(n, rows, columns) of tiles (2, n) that lie in one region."""
        x, y = (tiles[:, 0] // self._region * self._region * TILE).tolist()
        segments = _segments_around(self.plan, x, y, self._region * TILE, self.cap)
        corners = np.ascontiguousarray(tiles * TILE - [[x], [y]], np.float32)
        squares = aligned_zeros((tiles.shape[1], WIDTH, WIDTH))
        _measure_tiles(segments, corners, float(self.cap), aligned_zeros(segments.shape[1]), squares)
        distance = np.minimum(np.sqrt(abs(squares)), self.cap)
        across, up = tiles[:, :, None] * TILE + np.arange(WIDTH) - self.plan.size[:, None, None] / 2
        by_pixel = self.plan.is_fluid_at(across[:, None, :], up[:, :, None])
        return np.where(np.where(distance < self.plan.pixel, squares > 0, by_pixel), distance, -distance)


def _key(columns: Array, rows: Array) -> Array:
    return (rows << 32) + columns


@functools.lru_cache(maxsize=256)
def _segments_around(plan: Plan, x: int, y: int, side: int, cap: float) -> Array:
    """Rows of start, way to the end, and both normals, for the region with this corner and measured from it."""
    corner = np.array([x, y])
    walls = trace_walls(plan, corner - cap, corner + side + cap)
    count = walls.start.shape[1]
    segments = aligned_zeros((8, padded(count + 1)))
    segments[:2], segments[2:] = _FAR, 1
    segments[:, :count] = np.vstack([walls.start - corner[:, None], walls.end - walls.start, *walls[2:]])
    return segments


@inline
def _from_segment(x: Floats, y: Floats, along_x: Floats, along_y: Floats) -> tuple[Floats, Floats, Floats]:
    """For a point's offset from a segment's start: that from its nearest point, and how far along it that lies."""
    way = clamp((x * along_x + y * along_y) / (along_x * along_x + along_y * along_y), 0.0, 1.0)
    return x - way * along_x, y - way * along_y, way


@inline
def _take_segment(segment: Array, x: float, y: float, squares: Array) -> None:
    across = to_floats(lane_numbers()) + (x - segment[0])
    for row in range(WIDTH):
        dx, dy, way = _from_segment(across, splat(y + row - segment[1]), splat(segment[2]), splat(segment[3]))
        normal_x, normal_y = segment[4] + way * (segment[6] - segment[4]), segment[5] + way * (segment[7] - segment[5])
        square, least = dx * dx + dy * dy, load(squares, (row, 0))
        signed = select(dx * normal_x + dy * normal_y < 0.0, -square, square)
        store(squares, (row, 0), select(square < abs(least), signed, least))


@kernel
def _measure_tiles(segments: Array, corners: Array, cap: float, from_middle: Array, squares: Array) -> None:
    """The square of each node's distance from the nearest segment, negative on its solid side."""
    for tile in range(len(squares)):
        x, y, least = corners[0, tile], corners[1, tile], splat(cap * cap)
        for first in range(0, from_middle.size, WIDTH):
            dx, dy = x + TILE / 2 - load(segments, (0, first)), y + TILE / 2 - load(segments, (1, first))
            dx, dy, _ = _from_segment(dx, dy, load(segments, (2, first)), load(segments, (3, first)))
            store(from_middle, first, dx * dx + dy * dy)
            least = minimum(least, dx * dx + dy * dy)
        for row in range(WIDTH):
            store(squares[tile], (row, 0), splat(cap * cap))
        # No segment that is further from the tile's middle can be the nearest to one of its nodes.
        limit = (min(math.sqrt(lane_min(least)) + _TILE_RADIUS, cap) + _TILE_RADIUS) ** 2
        for first in range(0, from_middle.size, WIDTH):
            if any_lane(load(from_middle, first) < limit):
                for number in range(first, first + WIDTH):
                    if from_middle[number] < limit:
                        _take_segment(segments[:, number], x, y, squares[tile])
