"""The task graph of a step, by colouring the tiles, an order for its tasks, and the threads that take them.

First come the sweeps, by the number of their tile, and then the collisions of each layer of cells. Tiles have eight
colours, like a 2 × 2 × 2 pattern, and a tile is swept after its neighbours of a lower colour. So no two threads add to
the same cell, and every sum is taken in the same order whatever the number of threads. A layer collides once the two
slabs of tiles that reach it are swept. Its sums are then free for another layer.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tumblelab.fluids.mpcd.grid import Grid, Triple
from tumblelab.fluids.mpcd.tiles import Tiles, cuts, tile_counts, tile_indices
from tumblelab.simd.memory import Array, aligned_zeros

_TILES_PER_THREAD = 16  # in a slab, with which threads seldom wait although they work on one slab at a time


class Schedule(NamedTuple):
    order: Array  # of the tasks. Each comes after all that it waits for.
    earlier: Array  # the tasks that a task waits for are earlier[first[task] : first[task + 1]]
    first: Array
    times_done: Array


def most_threads(size: Triple) -> int:
    """The number of tiles of one colour, which can be swept at once. Further threads would only spin."""
    return math.prod(max(count // 2, 1) for count in tile_counts(size))


def _turns(count: int) -> Array:
    """When each tile along an axis has its turn, if the odd ones follow their neighbours at once: 0, 2, 1, 4, 3, …"""
    index = np.arange(count)
    return index + 2 * (index % 2)


def _zone_turns(count: int) -> tuple[Array, Array]:
    """The turns of the first and of the last slab that reaches each zone along z."""
    turns = _turns(count)
    return np.minimum(turns, np.roll(turns, -1)), np.maximum(turns, np.roll(turns, -1))


def share_sums(size: Triple, threads: int) -> Array:
    """For each layer of cells, its layer in the table of sums. With few threads, four zones' worth serve the box."""
    (nx, ny, nz), widths = tile_counts(size), np.diff(cuts(size[2]))
    if nz <= 4 or (threads > 1 and threads * _TILES_PER_THREAD > nx * ny):
        return np.arange(size[2])
    (opened, closed), slots, busy_until = _zone_turns(nz), np.zeros(nz, int), np.full(nz, -1)
    for zone in np.argsort(opened, kind="stable"):
        slots[zone] = np.argmax(busy_until < opened[zone])
        busy_until[slots[zone]] = closed[zone]
    return np.concatenate([slot * widths.max() + np.arange(width) for slot, width in zip(slots, widths, strict=True)])


def make_schedule(grid: Grid, tiles: Tiles, threads: int) -> Schedule:
    indices, (nx, ny, nz), ends = tile_indices(grid.size), tile_counts(grid.size), cuts(grid.size[2])
    colour, count = [1, 2, 4] @ (indices % 2), len(tiles.middle)
    waits = [set(around[colour[around] < own].tolist()) for around, own in zip(tiles.neighbours, colour, strict=True)]
    turns = [(z, y, x) for z, y, x in itertools.product(*(_turns(n).tolist() for n in (nz, ny, nx)))]
    slabs = np.arange(count).reshape(nz, -1).tolist()
    (opened, closed), slots = _zone_turns(nz), grid.sum_layer[ends[:-1]]
    for zone, layers in enumerate(itertools.starmap(range, itertools.pairwise(ends))):
        sweeps = {*slabs[zone], *slabs[(zone + 1) % nz]}
        waits += [sweeps] * len(layers)
        turns += [(closed[zone], count, layer) for layer in layers]
        # The zone that had these sums before must have collided.
        for before in np.flatnonzero((slots == slots[zone]) & (closed < opened[zone]))[-1:]:
            for tile in sweeps:
                waits[tile].update(range(count + ends[before], count + ends[before + 1]))
    earlier = np.fromiter(itertools.chain.from_iterable(map(sorted, waits)), np.int64)
    # Planning for twice the threads keeps a task well behind those that it waits for.
    order = _order(waits, turns, 2 * threads - 1)
    return Schedule(np.array(order), earlier, np.cumsum([0, *map(len, waits)]), np.zeros(len(waits), np.int64))


def _order(waits: list[set[int]], turns: list[Triple], at_once: int) -> list[int]:
    """List scheduling, `at_once` ready tasks a round. Going by their turns keeps neighbours in the cache."""
    missing, followers, order = [len(earlier) for earlier in waits], [list[int]() for _ in waits], list[int]()
    for task, earlier in enumerate(waits):
        for other in earlier:
            followers[other].append(task)
    ready = sorted((turns[task], task) for task, count in enumerate(missing) if not count)
    while ready:
        batch = [heapq.heappop(ready)[1] for _ in range(min(at_once, len(ready)))]
        order += batch
        for follower in itertools.chain.from_iterable(followers[task] for task in batch):
            missing[follower] -= 1
            if not missing[follower]:
                heapq.heappush(ready, (turns[follower], follower))
    return order


# The counters of `take_tasks`, each on a cache line of its own. The first three count tasks since the first step.
OFFERED, TAKEN, FINISHED, DISMISSED = range(0, 32, 8)


def sharing_threads(threads: int, tiles: int) -> int:
    """How many threads take work from Python. Waking one costs about as much as a tile, so more would be slower."""
    return min(threads, math.isqrt(tiles))


class Workers:
    """The threads that share a step. Kernels release the GIL. The caller is thread 0."""

    def __init__(self, threads: int) -> None:
        self.threads, self.counters = threads, aligned_zeros(32, np.int64)
        self._pool = ThreadPoolExecutor(max(threads - 1, 1))
        self._helping: dict[int, Future[None]] = {}

    def lead(self, take_tasks: Callable[[int], None]) -> None:
        """Call `take_tasks` on each thread that is not still inside an earlier call, and wait for thread 0.

        Waking many threads through Python would take longer than their share of a step.
        """
        for thread in range(1, self.threads):
            if (earlier := self._helping.get(thread)) is None or earlier.done():
                if earlier is not None:
                    earlier.result()
                self._helping[thread] = self._pool.submit(take_tasks, thread)
        take_tasks(0)

    def dismiss(self) -> None:
        """Get the threads out of `take_tasks`, as is needed before any of its arrays is replaced."""
        self.counters[DISMISSED] = 1
        while self._helping:
            self._helping.popitem()[1].result()
        self.counters[DISMISSED] = 0

    def share(self, function: Callable[[int, Array], None], tiles: int) -> None:
        """Divide the tiles among threads, call `function(thread, numbers of its tiles)` on each, and wait for all."""
        self.dismiss()
        parts = np.array_split(np.arange(tiles), sharing_threads(self.threads, tiles))
        futures = [self._pool.submit(function, thread, parts[thread]) for thread in range(1, len(parts))]
        function(0, parts[0])
        for future in futures:
            future.result()
