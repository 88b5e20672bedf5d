"""Domain decomposition: the box is cut into tiles, each with its own particles and random stream.

Each axis is cut into zones, and a tile's middle lies on a cut. Its domain is the nearer half of the zones on both
sides. The rest of them is its halo, into which its particles may drift between two sorts. So tiles that are no
neighbours share no cell.

    cuts              |       |       |       |
    domain                [-------)
    domain and halo   [---------------)

A position in a tile is three integers of 22 bits: six for the cell, with the middle at 32, and sixteen within it.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tumblelab.fluids.mpcd.grid import FRACTION_BITS, ONE, Grid, Triple, in_space, separation
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH, Floats, Ints, any_lane, from_bits, maximum, minimum, select
from tumblelab.simd.memory import Array, aligned_zeros
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simd.tables import ROW_KEY
from tumblelab.simd.vec3 import Vec3

TILE_SIDE = 15  # at least. Smaller tiles serve more threads, but their particles soon reach the edge of the halo.
CELL_BITS = 16
CELL = 1 << CELL_BITS
MIDDLE = 32

_TOP_SPEED = 10.0  # a0/tau0: no particle has it, even for one step


class Tiles(NamedTuple):
    """All tiles, numbered with x running fastest."""

    middle: Array  # (tiles, 3): the cell of the grid at which it lies
    below: Array  # (tiles, 3): the width of the zone before the middle
    above: Array  # (tiles, 3): and after it
    neighbours: Array  # (tiles, 27): with x running fastest, so that the tile itself is the 14th
    streams: Array
    bounds: Array  # (tiles, 2, 3): the least and the greatest position of its particles after its last sweep
    margin: int  # the most that a position changes in a step, by flight and by the shift of the grid


class Tile(NamedTuple):
    """One tile, inside a kernel."""

    number: int
    middle: Triple
    below: Triple
    above: Triple
    safe_from: Triple  # the positions from which a step cannot lead out of the halo
    safe_to: Triple
    stream: Array
    bounds: Array


class Keys(NamedTuple):
    """How a tile's cells lie in a table. Those before its middle may be elsewhere, as at a periodic face."""

    first: int
    strides: Triple
    jumps: Triple


def cuts(cells: int) -> Array:
    """The ends of the zones: an even number of them, so that two colours alternate all around the box, or one."""
    count = max(cells // (2 * TILE_SIDE) * 2, 1)
    return cells * np.arange(count + 1) // count


def tile_counts(size: Triple) -> Triple:
    x, y, z = (len(cuts(side)) - 1 for side in size)
    return x, y, z


def tile_indices(size: Triple) -> Array:
    """(3, tiles): the index of each tile along each axis."""
    return np.indices(tile_counts(size)[::-1]).reshape(3, -1)[::-1]


def make_tiles(size: Triple, time_step: float, key: RandomKey) -> Tiles:
    indices, counts = tile_indices(size), tile_counts(size)
    axes = list(zip(map(cuts, size), indices, strict=True))
    middle = np.column_stack([ends[index] for ends, index in axes])
    below, above = (np.column_stack([np.diff(ends)[index - back] for ends, index in axes]) for back in (1, 0))
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=3))).T
    neighbours = np.ravel_multi_index(tuple(indices[::-1, :, None] + offsets[:, None]), counts[::-1], mode="wrap")
    streams = aligned_zeros((len(middle), 4, WIDTH), np.int32)
    seed_streams(streams, key)
    bounds, margin = np.full((len(middle), 2, 3), MIDDLE * CELL), round((1 + _TOP_SPEED * time_step) * CELL)
    return Tiles(middle, below, above, np.ascontiguousarray(neighbours), streams, bounds, margin)


def seed_streams(streams: Array, key: RandomKey) -> None:
    streams[:] = [key.stream(Purpose.MPCD_TILE, number) for number in range(len(streams))]


def domains(tiles: Tiles) -> tuple[Array, Array]:
    """The first cells of each tile's domain and those after its last, counted from its middle."""
    return -(tiles.below // 2), tiles.above - tiles.above // 2


@inline
def _row(table: Array, number: int) -> Triple:
    return table[number, 0], table[number, 1], table[number, 2]


@inline
def _safe_reach(zone: int, margin: int) -> int:
    return max(zone * CELL - margin, (zone - zone // 2) * CELL)


@inline
def tile_at(tiles: Tiles, number: int) -> Tile:
    below, above, middle, margin = _row(tiles.below, number), _row(tiles.above, number), MIDDLE * CELL, tiles.margin
    down = _safe_reach(below[0], margin), _safe_reach(below[1], margin), _safe_reach(below[2], margin)
    up = _safe_reach(above[0], margin), _safe_reach(above[1], margin), _safe_reach(above[2], margin)
    safe_from = middle - down[0], middle - down[1], middle - down[2]
    safe_to = middle + up[0] - 1, middle + up[1] - 1, middle + up[2] - 1
    return Tile(
        number,
        _row(tiles.middle, number),
        below,
        above,
        safe_from,
        safe_to,
        tiles.streams[number],
        tiles.bounds[number],
    )


@inline
def domain_of(tile: Tile, axis: int) -> tuple[int, int]:
    """The first cell of the tile's domain along this axis, and the one after its last."""
    return MIDDLE - tile.below[axis] // 2, MIDDLE + tile.above[axis] - tile.above[axis] // 2


@inline
def any_near_edge(tile: Tile, least: Vec3, most: Vec3) -> bool:
    """Whether a particle with a position between these could leave the halo in the next step."""
    low, high = tile.safe_from, tile.safe_to
    before = (least.x - low[0]) | (least.y - low[1]) | (least.z - low[2])
    return any_lane((before | (high[0] - most.x) | (high[1] - most.y) | (high[2] - most.z)) < 0)


@inline
def _kept(grid: Grid, tile: Tile, x: Ints, axis: int) -> Ints:
    period = grid.size[axis] * CELL if tile.above[axis] == grid.size[axis] else 0
    x = select(x < tile.safe_from[axis], x + period, select(x > tile.safe_to[axis], x - period, x))
    return minimum(maximum(x, (MIDDLE - tile.below[axis]) * CELL), (MIDDLE + tile.above[axis]) * CELL - 1)


@inline
def kept_in_halo(grid: Grid, tile: Tile, position: Vec3) -> Vec3:
    """The position within the halo. Along an axis with one tile, that is the periodic image nearer to its middle.

    Only a simulation that is breaking down throws particles out of a halo. They stop at its edge, within the tables.
    """
    return Vec3(_kept(grid, tile, position.x, 0), _kept(grid, tile, position.y, 1), _kept(grid, tile, position.z, 2))


@inline
def _keys(grid: Grid, tile: Tile, layer_before: int, layer: int) -> Keys:
    """A tile's keys in a table, given the table's layers on either side of its middle."""
    (x, y, _), (nx, ny, _) = tile.middle, grid.size
    first = x - MIDDLE + (y - MIDDLE) * nx + (layer - MIDDLE) * grid.layer
    return Keys(
        first, (1, nx, grid.layer), (nx * (x == 0), nx * ny * (y == 0), (layer_before + 1 - layer) * grid.layer)
    )


@inline
def motion_keys(grid: Grid, tile: Tile) -> Keys:
    return _keys(grid, tile, (tile.middle[2] - 1) % grid.size[2], tile.middle[2])


@inline
def sum_keys(grid: Grid, tile: Tile) -> Keys:
    return _keys(grid, tile, grid.sum_layer[tile.middle[2] - 1], grid.sum_layer[tile.middle[2]])


@inline
def row_key(keys: Keys, position: Vec3) -> Ints:
    x, y, z = position.x >> CELL_BITS, position.y >> CELL_BITS, position.z >> CELL_BITS
    row = x + y * keys.strides[1] + z * keys.strides[2] + keys.first
    if keys.jumps[0] | keys.jumps[1] | keys.jumps[2]:
        none = x & 0
        row += select(x < MIDDLE, keys.jumps[0], none) + select(y < MIDDLE, keys.jumps[1], none)
        row += select(z < MIDDLE, keys.jumps[2], none)
    return row * ROW_KEY


@inline
def _from_centre(coordinate: Ints) -> Floats:
    # Between 128 and 256 a float's last bit is worth 2⁻¹⁶, so the fraction can serve as its mantissa.
    return from_bits((coordinate & (CELL - 1)) | 0x43000000) - 128.5


@inline
def from_centre(position: Vec3) -> Vec3:
    """The position from the centre of its cell."""
    return Vec3(_from_centre(position.x), _from_centre(position.y), _from_centre(position.z))


@inline
def _from_middle(position: Vec3) -> Vec3:
    """The position from the tile's middle, in the grid's fixed point."""
    bits, middle = FRACTION_BITS - CELL_BITS, MIDDLE * ONE
    return Vec3((position.x << bits) - middle, (position.y << bits) - middle, (position.z << bits) - middle)


@inline
def _less_middle(tile: Tile, point: Triple) -> Triple:
    return point[0] - tile.middle[0] * ONE, point[1] - tile.middle[1] * ONE, point[2] - tile.middle[2] * ONE


@inline
def position_in_space(grid: Grid, tile: Tile, position: Vec3, shift: Triple) -> Vec3:
    """The position in the coordinates of the solids, in a0."""
    return in_space(grid, _from_middle(position), _less_middle(tile, shift))


@inline
def separation_from(grid: Grid, tile: Tile, position: Vec3, centre: Triple) -> Vec3:
    """The shortest vector from a point of the grid to the position, in a0."""
    (x, y, z), (nx, ny, nz) = _less_middle(tile, centre), grid.size
    # The image that is nearest to the tile keeps the difference within 32 bits.
    image = (
        x - round(x / (nx * ONE)) * nx * ONE,
        y - round(y / (ny * ONE)) * ny * ONE,
        z - round(z / (nz * ONE)) * nz * ONE,
    )
    return separation(grid, _from_middle(position), image)
