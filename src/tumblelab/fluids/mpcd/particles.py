"""The fluid's particles, 12 bytes each: per axis, 22 bits of position in the tile and 10 of random velocity w.

The velocity is A + ω × r + w, with A and ω from the particle's last collision cell. Rounding w adds 1e-5 to its
variance, and nothing to the momenta, since a cell sums the rounded w.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tumblelab.fluids.mpcd.collision import cell_motion
from tumblelab.fluids.mpcd.grid import Grid, Triple, floating
from tumblelab.fluids.mpcd.tiles import (
    CELL,
    MIDDLE,
    Keys,
    Tiles,
    cuts,
    domains,
    from_centre,
    motion_keys,
    position_in_space,
    row_key,
    tile_at,
    tile_counts,
)
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, Floats, Ints, bits_of, lane_numbers, lane_sum, splat
from tumblelab.simd.memory import Array, aligned_zeros, load3, set3, store, store3
from tumblelab.simd.vec3 import Vec3, cross, dot, lane_sum3, select3, zero3

_POSITION_BITS = 22
POSITION_MASK = (1 << _POSITION_BITS) - 1
NOISE_SCALE = 90  # w is in units of 1/90, so that ten bits hold the largest normal number that is drawn
PAIR = 2 * WIDTH  # normal numbers come in pairs of vectors

_ROUNDER = 1.5 * 2**23  # a float this large has no fraction, so adding it leaves an integer in the lowest bits


class Particles(NamedTuple):
    """A tile's particles are followed by padding up to a whole pair of vectors, and then by room for more."""

    words: Array  # (3, n) int32
    first: Array  # of each tile, and the end of the last one's room
    counts: Array


def full_counts(tiles: Tiles) -> Array:
    """The mean number of particles in each tile, if no solid and no body is in it."""
    low, high = domains(tiles)
    return FLUID_DENSITY * (high - low).prod(axis=1)


def make_particles(expected: Array) -> Particles:
    """No particles yet, but room in each tile for so many and for seven standard deviations more."""
    room = np.ceil((expected + 7 * np.sqrt(expected) + 1) / PAIR).astype(np.int64) * PAIR
    first = np.append(0, room.cumsum())
    return Particles(aligned_zeros((3, first[-1]), np.int32), first, np.zeros(len(room), np.int64))


def as_words(position: Array, noise: Array) -> Array:
    """Pack positions in a tile with `noise`, which is w times NOISE_SCALE."""
    return position | np.rint(noise).clip(-511, 511).astype(np.int32) << _POSITION_BITS


def noise_of(words: Array) -> Array:
    return (words >> _POSITION_BITS) / NOISE_SCALE


def put_words(particles: Particles, number: int, words: Array) -> None:
    room, count = particles.words[:, particles.first[number] : particles.first[number + 1]], words.shape[1]
    room[:, :count], room[:, count:], particles.counts[number] = words, MIDDLE * CELL, count


def pack_particles(grid: Grid, tiles: Tiles, batches: Iterable[tuple[Array, Array]]) -> Particles:
    """Particles from batches of positions on the grid, in a0, and of w. Rounding down keeps them in their cells."""
    found: list[list[Array]] = [[np.zeros((3, 0), np.int32)] for _ in tiles.middle]
    size = np.array(grid.size)[:, None]
    for position, w in batches:
        fixed, indices = np.floor(position * CELL).astype(np.int64) % (size * CELL), []
        for along, side in zip(fixed, grid.size, strict=True):
            ends = cuts(side)
            indices.append(np.searchsorted((ends[1:] - np.diff(ends) // 2) * CELL, along, "right"))
            along += (MIDDLE - ends[indices[-1]]) * CELL
        numbers = np.ravel_multi_index(indices[::-1], tile_counts(grid.size)[::-1], mode="wrap")
        words = as_words(fixed.astype(np.int32), w * NOISE_SCALE)
        for number in np.unique(numbers):
            found[number].append(words[:, numbers == number])
    particles = make_particles(np.maximum([sum(words.shape[1] for words in own) for own in found], full_counts(tiles)))
    for number, own in enumerate(found):
        put_words(particles, number, np.hstack(own))
        own.clear()
    return particles


@inline
def position_of(words: Vec3) -> Vec3:
    return Vec3(words.x & POSITION_MASK, words.y & POSITION_MASK, words.z & POSITION_MASK)


@inline
def with_noise(position: Ints, noise: Floats) -> tuple[Ints, Floats]:
    """The word for `noise`, which is w times NOISE_SCALE, and the w that it holds."""
    whole = noise + _ROUNDER
    return position | (bits_of(whole) << _POSITION_BITS), (whole - _ROUNDER) * (1 / NOISE_SCALE)


@inline
def particle_velocity(grid: Grid, words: Vec3, cells: Array, n: int) -> Vec3:
    """v = A + ω × r + w of sixteen particles, whose cells have the keys cells[n : n + 16]."""
    drift, rotation = cell_motion(grid, cells, n)
    noise = floating(Vec3(words.x & ~POSITION_MASK, words.y & ~POSITION_MASK, words.z & ~POSITION_MASK))
    return drift + noise * (1 / NOISE_SCALE / (POSITION_MASK + 1)) + cross(rotation, from_centre(words))


@inline
def _velocity(grid: Grid, keys: Keys, words: Vec3, cells: Array) -> Vec3:
    store(cells, 0, row_key(keys, position_of(words)))
    return particle_velocity(grid, words, cells, 0)


@kernel
def unpack_tile(
    grid: Grid,
    tiles: Tiles,
    particles: Particles,
    number: int,
    shift: Triple,
    cells: Array,
    position: Array,
    velocity: Array,
) -> None:
    """The particles' positions and velocities as floats."""
    tile = tile_at(tiles, number)
    keys = motion_keys(grid, tile)
    for n in range(0, particles.counts[number], WIDTH):
        words = load3(particles.words, particles.first[number] + n)
        store3(position, n, position_in_space(grid, tile, position_of(words), shift))
        store3(velocity, n, _velocity(grid, keys, words, cells))


@kernel
def measure_tiles(grid: Grid, tiles: Tiles, particles: Particles, numbers: Array, cells: Array, sums: Array) -> None:
    """Put Σ v and Σ v² of each of these tiles into its row of `sums`."""
    for number in numbers:
        keys, count = motion_keys(grid, tile_at(tiles, number)), particles.counts[number]
        momentum, twice_energy = zero3(), splat(0.0)
        for n in range(0, count, WIDTH):
            v = _velocity(grid, keys, load3(particles.words, particles.first[number] + n), cells)
            v = select3(lane_numbers() < count - n, v, zero3())
            momentum += v
            twice_energy += dot(v, v)
        set3(sums[number], lane_sum3(momentum))
        sums[number, 3] = lane_sum(twice_energy)
