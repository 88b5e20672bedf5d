"""Software prefetching of collision cells into the second-level cache, some layers ahead of a sweep.

A sweep meets its cells in an order that no CPU can predict. But particles are sorted by z, so the sweep moves steadily
through the layers of their bounding box, and then on to that of the thread's next tile. No result depends on this.
"""

from typing import NamedTuple

from tumblelab.fluids.mpcd.tiles import CELL, CELL_BITS, MIDDLE, Keys, Tile, row_key
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH, lane_numbers, splat
from tumblelab.simd.memory import Array, load, store
from tumblelab.simd.tables import ROW_KEY
from tumblelab.simd.vec3 import Vec3

MOST_CELLS = (2 * MIDDLE) ** 3  # more than a tile with its halo has
_LEAD = 6  # layers. Particles that were sorted into one layer spread over about five.


class Forecast(NamedTuple):
    """The keys of the rows of a table that will soon be needed, in that order."""

    keys: Array
    pace: float  # keys for each particle that is swept


@inline
def _extent(tile: Tile, axis: int, shift: float) -> tuple[int, int]:
    """The first cell of the tile's bounding box along an axis, and the one after its last."""
    return int(tile.bounds[0, axis] + shift) >> CELL_BITS, (int(tile.bounds[1, axis] + shift) >> CELL_BITS) + 1


@inline
def _list_rows(tile: Tile, keys: Keys, shift: Vec3, stride: int, layers: tuple[int, int], room: Array) -> int:
    """Put the keys of a range of the bounding box's layers into `room`, and count them."""
    (left, right), (near, far) = _extent(tile, 0, shift.x), _extent(tile, 1, shift.y)
    bottom, top = _extent(tile, 2, shift.z)
    first, width, area = bottom + layers[0], (right - left + 2 * stride - 2) // stride, 0
    for y in range(near, far):
        for n in range(0, width, WIDTH):
            x = (lane_numbers() + n) * stride + left
            store(room, area + n, row_key(keys, Vec3(x, splat(y), splat(first)) * CELL))
        area += width
    depth = max(min(top, bottom + layers[1]) - first, 0)
    for z in range(1, depth):
        rows = z * keys.strides[2] - keys.jumps[2] * (first < MIDDLE <= first + z)
        for n in range(0, area, WIDTH):
            store(room, z * area + n, load(room, n) + rows * ROW_KEY)
    return depth * area


@inline
def forecast(
    tiles: tuple[Tile, Tile], keys: tuple[Keys, Keys], shift: Vec3, stride: int, particles: int, room: Array
) -> Forecast:
    """The rows to fetch during the sweep of the first tile: all but its lowest layers, and those of the second tile.

    `shift` is the change in the particles' positions since their last sweep. `stride` rows share a cache line.
    """
    count = _list_rows(tiles[0], keys[0], shift, stride, (_LEAD, 2 * MIDDLE), room)
    count += _list_rows(tiles[1], keys[1], shift, stride, (0, _LEAD), room[count:])
    return Forecast(room, count / max(particles, 1))
