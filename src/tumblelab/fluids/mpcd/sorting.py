"""Particle migration between tiles, and a counting sort within each, so that a sweep stays in the cache.

Particles are ordered by z and y only. Neighbours in x would often share a cell, and then wait for each other's sums.
"""

from typing import NamedTuple

import numpy as np

from tumblelab.fluids.mpcd.particles import PAIR, Particles, make_particles
from tumblelab.fluids.mpcd.schedule import Workers
from tumblelab.fluids.mpcd.tiles import CELL, CELL_BITS, MIDDLE, Tile, Tiles, domain_of, tile_at
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, Ints, select, splat
from tumblelab.simd.memory import Array, aligned_zeros, load, load3, store, store3

STEPS_BETWEEN_SORTS = 100  # unless a particle comes near the edge of its tile's halo before

_CELLS = 2 * MIDDLE
_STAYS = 13  # the tile itself among its neighbours


class _Migrants(NamedTuple):
    """The particles that change tiles, ordered by the tile that gets them."""

    words: Array
    next_free: Array  # (tiles, 27): where a tile puts those for each neighbour
    first: Array  # of those that each tile gets


@inline
def _side(particles: Particles, tile: Tile, axis: int, n: int) -> Ints:
    """0, 1 or 2 for a particle before, in or beyond the tile's domain along this axis."""
    cell, (low, high) = (load(particles.words, (axis, n)) >> CELL_BITS) & (_CELLS - 1), domain_of(tile, axis)
    return select(cell < low, 0, select(cell < high, splat(1), 2))


@inline
def _find_neighbours(particles: Particles, tile: Tile, targets: Array) -> None:
    for n in range(0, particles.counts[tile.number], WIDTH):
        at = particles.first[tile.number] + n
        store(
            targets,
            n,
            _side(particles, tile, 0, at) + _side(particles, tile, 1, at) * 3 + _side(particles, tile, 2, at) * 9,
        )


@inline
def _copy(source: Array, n: int, target: Array, to: int) -> None:
    for axis in range(3):
        target[axis, np.uintp(to)] = source[axis, np.uintp(n)]


@kernel
def _count_emigrants(tiles: Tiles, particles: Particles, numbers: Array, targets: Array, counts: Array) -> None:
    for number in numbers:
        _find_neighbours(particles, tile_at(tiles, number), targets)
        for neighbour in targets[: particles.counts[number]]:
            counts[number, np.uintp(neighbour)] += 1


@kernel
def _send_emigrants(tiles: Tiles, particles: Particles, numbers: Array, targets: Array, migrants: _Migrants) -> None:
    """Move the particles outside each tile's domain to `migrants`. The tile's last particle fills each gap."""
    for number in numbers:
        tile, first, count = tile_at(tiles, number), particles.first[number], particles.counts[number]
        _find_neighbours(particles, tile, targets)
        for n in range(count - 1, -1, -1):
            neighbour = targets[np.uintp(n)]
            if neighbour != _STAYS:
                to, sides = migrants.next_free[number, neighbour], (neighbour % 3, neighbour // 3 % 3, neighbour // 9)
                for axis in range(3):
                    cells = tile.below[axis] * (sides[axis] == 0) - tile.above[axis] * (sides[axis] == 2)
                    migrants.words[axis, to] = particles.words[axis, first + n] + cells * CELL
                migrants.next_free[number, neighbour] += 1
                count -= 1
                _copy(particles.words, first + count, particles.words, first + n)
        particles.counts[number] = count


@inline
def _line(words: Array, n: int) -> int:
    y, z = words[1, np.uintp(n)] >> CELL_BITS, words[2, np.uintp(n)] >> CELL_BITS
    return np.uintp((z & (_CELLS - 1)) * _CELLS + (y & (_CELLS - 1)))  # type: ignore[return-value]


@kernel
def _sort_tiles(
    stayed: Particles, migrants: _Migrants, numbers: Array, room: Array, next_free: Array, after: Particles
) -> None:
    """Sort each tile's particles with its immigrants. They go through `room`, so `after` may be `stayed`."""
    for number in numbers:
        count = stayed.counts[number]
        for n in range(0, count, WIDTH):
            store3(room, n, load3(stayed.words, stayed.first[number] + n))
        for n in range(migrants.first[number], migrants.first[number + 1]):
            _copy(migrants.words, n, room, count)
            count += 1
        next_free[:] = 0
        for n in range(count):
            next_free[_line(room, n)] += 1
        end = after.first[number]
        for line in range(len(next_free)):
            next_free[line], end = end, end + next_free[line]
        for n in range(count):
            line = _line(room, n)
            to = next_free[line]
            next_free[line] = to + 1
            _copy(room, n, after.words, to)
        after.words[:, end : end + -count % PAIR] = MIDDLE * CELL
        after.counts[number] = count


def _make_migrants(tiles: Tiles, emigrants: Array) -> _Migrants:
    targets = tiles.neighbours.ravel()
    order = np.argsort(targets, kind="stable")
    starts, next_free = np.append(0, emigrants.ravel()[order].cumsum()), np.empty_like(emigrants)
    next_free.ravel()[order] = starts[:-1]
    # Every tile is a neighbour 27 times.
    return _Migrants(aligned_zeros((3, starts[-1]), np.int32), next_free, starts[:: emigrants.shape[1]].copy())


def sort_particles(tiles: Tiles, particles: Particles, workers: Workers) -> Particles:
    """Migrate and sort, in the same arrays unless a tile outgrows its room by being some 4% denser than the mean."""
    count, room = len(particles.counts), np.diff(particles.first)
    emigrants, targets = np.zeros_like(tiles.neighbours), aligned_zeros((workers.threads, room.max()), np.int32)
    workers.share(lambda thread, own: _count_emigrants(tiles, particles, own, targets[thread], emigrants), count)
    emigrants[:, _STAYS] = 0
    migrants = _make_migrants(tiles, emigrants)
    workers.share(lambda thread, own: _send_emigrants(tiles, particles, own, targets[thread], migrants), count)
    needed = particles.counts + np.diff(migrants.first)
    after = particles if (needed <= room).all() else make_particles(np.where(needed > room, needed, room))
    rooms = aligned_zeros((workers.threads, 3, np.diff(after.first).max()), np.int32)
    lines = np.zeros((workers.threads, _CELLS**2), np.int64)
    workers.share(lambda thread, own: _sort_tiles(particles, migrants, own, rooms[thread], lines[thread], after), count)
    return after
