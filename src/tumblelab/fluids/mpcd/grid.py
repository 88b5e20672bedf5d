"""The periodic grid of collision cells, and positions on it in fixed point.

The grid is shifted at random in every step, which restores Galilean invariance. A position is three 32-bit integers,
measured from the corner of the shifted grid: the upper bits number the cell, and the lower 22 are a fraction of it.
"""

from typing import NamedTuple

import numpy as np

from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import Floats, Ints, from_bits, nearest, select, to_floats, to_ints
from tumblelab.simd.memory import Array, aligned_zeros, get3, padded
from tumblelab.simd.tables import ROW_KEY
from tumblelab.simd.vec3 import Vec3

FRACTION_BITS = 22
ONE = 1 << FRACTION_BITS

Triple = tuple[int, int, int]
Point = tuple[float, float, float]


class Grid(NamedTuple):
    size: Triple  # cells along x, y, z
    corner: Point  # where the unshifted grid starts
    layer: int  # the rows of a table for each z: one per cell, padded to whole vectors
    motion: Array  # (rows, 8): A and ω of the last collision, after which v = A + ω × r + w
    sums: Array  # (rows, 16): of `collision_terms`, for the coming collision. The last row takes the padding lanes.
    sum_layer: Array  # for each z, its layer in `sums`. Layers that are never summed at the same time may share one.


def make_grid(size: Triple, corner: Point, sum_layer: Array) -> Grid:
    layer = padded(size[0] * size[1])
    sums = aligned_zeros(((int(sum_layer.max()) + 1) * layer + 1, 16))
    return Grid(size, corner, layer, aligned_zeros((size[2] * layer, 8)), sums, sum_layer.astype(np.int64))


def motion_by_layer(grid: Grid) -> Array:
    """A view of `motion`, of the shape (z, cells of a layer, 8). x runs fastest."""
    return grid.motion.reshape(grid.size[2], grid.layer, -1)[:, : grid.size[0] * grid.size[1]]


@inline
def _wrap(coordinate: Ints, cells: int) -> Ints:
    side = cells << FRACTION_BITS
    return select(coordinate < 0, coordinate + side, select(coordinate >= side, coordinate - side, coordinate))


@inline
def wrapped(grid: Grid, position: Vec3) -> Vec3:
    """A position that is less than a side outside the box, brought back in."""
    return Vec3(_wrap(position.x, grid.size[0]), _wrap(position.y, grid.size[1]), _wrap(position.z, grid.size[2]))


@inline
def moved(grid: Grid, position: Vec3, shift: Triple) -> Vec3:
    return wrapped(grid, Vec3(position.x + shift[0], position.y + shift[1], position.z + shift[2]))


@inline
def rounded(vector: Vec3) -> Vec3:
    return Vec3(to_ints(vector.x), to_ints(vector.y), to_ints(vector.z))


@inline
def fixed(displacement: Vec3) -> Vec3:
    return rounded(displacement * ONE)


@inline
def floating(position: Vec3) -> Vec3:
    return Vec3(to_floats(position.x), to_floats(position.y), to_floats(position.z))


@inline
def cell_key(grid: Grid, position: Vec3) -> Ints:
    """The key of the cell's row in `motion`."""
    row = (position.z >> FRACTION_BITS) * grid.layer + (position.y >> FRACTION_BITS) * grid.size[0]
    return (row + (position.x >> FRACTION_BITS)) * ROW_KEY


@inline
def _from_centre(coordinate: Ints) -> Floats:
    # Between 2 and 4 a float's last bit is worth 2⁻²², so the fraction can serve as its mantissa.
    return from_bits((coordinate & (ONE - 1)) | 0x40000000) - 2.5


@inline
def within_cell(position: Vec3) -> Vec3:
    """The position from the centre of its cell."""
    return Vec3(_from_centre(position.x), _from_centre(position.y), _from_centre(position.z))


@inline
def nearest_image(grid: Grid, vector: Vec3) -> Vec3:
    x, y, z = grid.size
    return vector - Vec3(
        nearest(vector.x * (1 / x)) * x, nearest(vector.y * (1 / y)) * y, nearest(vector.z * (1 / z)) * z
    )


@inline
def separation(grid: Grid, position: Vec3, centre: Triple) -> Vec3:
    """The shortest vector from `centre` to the position, in a0."""
    return nearest_image(
        grid, floating(Vec3(position.x - centre[0], position.y - centre[1], position.z - centre[2])) * (1 / ONE)
    )


@inline
def position_at(grid: Grid, arm: Vec3, centre: Triple) -> Vec3:
    """The position on the grid that lies `arm` from `centre`. The arm is in a0, and may have any length."""
    x, y, z = grid.size
    steps = fixed(nearest_image(grid, arm))
    # Starting from the image of the centre that is nearest to zero keeps the sum within 32 bits.
    start = (
        centre[0] - x * ONE * (2 * centre[0] > x * ONE),
        centre[1] - y * ONE * (2 * centre[1] > y * ONE),
        centre[2] - z * ONE * (2 * centre[2] > z * ONE),
    )
    return moved(grid, steps, start)


@inline
def in_space(grid: Grid, position: Vec3, shift: Triple) -> Vec3:
    """The position in the coordinates of the solids, in a0."""
    return floating(moved(grid, position, (-shift[0], -shift[1], -shift[2]))) * (1 / ONE) + get3(grid.corner)
