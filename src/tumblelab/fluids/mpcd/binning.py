"""The flow field by binning: the particles' velocities, summed in a cube around each point of a lattice."""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.fluids.interface import Lattice
from tumblelab.fluids.mpcd.grid import Grid, Triple
from tumblelab.fluids.mpcd.particles import Particles, particle_velocity, position_of
from tumblelab.fluids.mpcd.tiles import Tile, Tiles, motion_keys, position_in_space, row_key, tile_at
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, any_lane, lane_numbers, nearest, select, splat, to_ints
from tumblelab.simd.memory import Array, aligned_zeros, get3, load3, store
from tumblelab.simd.tables import ROW_KEY, add_to_rows
from tumblelab.simd.vec3 import Vec3, dot


class Bins(NamedTuple):
    centre: Array  # of the lattice, which has an odd number of points along each axis
    axes: Array  # (3, 3): its axes over its spacing
    shape: Triple
    periods: Array  # 1 / side of the box, or 0 along an axis that a solid closes
    sums: Array  # (points + 1, 16): the velocity and the count. The last row takes the particles outside.


def make_bins(lattice: Lattice, grid: Grid, closed: str) -> Bins:
    centre = lattice.first + (np.array(lattice.shape) - 1) / 2 * lattice.spacing @ lattice.axes
    periods = np.array([(axis not in closed) / side for axis, side in zip("xyz", grid.size, strict=True)])
    sums = aligned_zeros((math.prod(lattice.shape) + 1, WIDTH))
    return Bins(centre, np.ascontiguousarray(lattice.axes / lattice.spacing), lattice.shape, periods, sums)


@inline
def _bin_tile(grid: Grid, particles: Particles, tile: Tile, shift: Triple, cells: Array, bins: Bins) -> None:
    (nx, ny, nz), (lx, ly, lz), period, zero = bins.shape, grid.size, get3(bins.periods), splat(0.0)
    keys, count = motion_keys(grid, tile), particles.counts[tile.number]
    for n in range(0, count, WIDTH):
        words = load3(particles.words, particles.first[tile.number] + n)
        arm = position_in_space(grid, tile, position_of(words), shift) - get3(bins.centre)
        arm -= Vec3(nearest(arm.x * period.x) * lx, nearest(arm.y * period.y) * ly, nearest(arm.z * period.z) * lz)
        i, j = nearest(dot(arm, get3(bins.axes[0]))), nearest(dot(arm, get3(bins.axes[1])))
        k = nearest(dot(arm, get3(bins.axes[2])))
        inside = (abs(i) < nx / 2) & (abs(j) < ny / 2) & (abs(k) < nz / 2) & (lane_numbers() < count - n)
        if any_lane(inside):
            store(cells, 0, row_key(keys, position_of(words)))
            v = particle_velocity(grid, words, cells, 0)
            point = to_ints((k * ny + j) * nx + i) + nx * ny * nz // 2
            store(cells, 0, select(inside, point, nx * ny * nz) * ROW_KEY)
            terms = (v.x, v.y, v.z, splat(1.0), zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero, zero)
            add_to_rows(bins.sums, cells, 0, terms)


@kernel
def bin_particles(grid: Grid, tiles: Tiles, particles: Particles, shift: Triple, cells: Array, bins: Bins) -> None:
    """Add every particle to its bin. It counts once, at its image nearest to the lattice's centre."""
    for number in range(len(particles.counts)):
        _bin_tile(grid, particles, tile_at(tiles, number), shift, cells, bins)
