"""How many threads an MPCD step can keep busy: its critical path, from the measured time of every task.

python benchmarks/threads.py [side]

The model gives each thread a core like this one. It leaves out that cores share the memory's bandwidth, and the time
that a cache line takes from one to another. The check on two threads measures how much two cores slow each other.
"""

import ctypes
import heapq
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from timing import ROUNDS, show, show_ratio
from tumblelab.fluids.mpcd import fluid as mpcd
from tumblelab.fluids.mpcd.grid import make_grid
from tumblelab.fluids.mpcd.schedule import Schedule, Workers, make_schedule, most_threads, share_sums, sharing_threads
from tumblelab.fluids.mpcd.sorting import STEPS_BETWEEN_SORTS
from tumblelab.fluids.mpcd.streaming import Scratch
from tumblelab.fluids.mpcd.tasks import Work, run_task
from tumblelab.geometry import Shape
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.memory import Array
from workloads import mpcd_fluid

STEPS = 4  # in a round
_THREAD_CLOCK = time.CLOCK_THREAD_CPUTIME_ID
_SORT_PASSES = 3

_clock_gettime = ctypes.CDLL(None).clock_gettime
_clock_gettime.argtypes, _clock_gettime.restype = [ctypes.c_int, ctypes.c_void_p], ctypes.c_int


class Costs(NamedTuple):
    """In seconds of one thread."""

    tasks: Array
    serial: float  # of a step: the cell, its beads and virtual particles, and Python
    shared_sort: float
    serial_sort: float
    hand_over: float  # of one call to one thread, which holds the GIL


@inline
def _now(clock: Array) -> float:
    _clock_gettime(_THREAD_CLOCK, clock.ctypes.data)
    return clock[0] + 1e-9 * clock[1]


@kernel
def _timed_tasks(work: Work, solids: Shape, schedule: Schedule, clock: Array, scratch: Scratch, seconds: Array) -> None:
    start = _now(clock)
    for turn, task in enumerate(schedule.order):
        run_task(work, solids, task, schedule.order[(turn + 1) % len(schedule.order)], scratch)
        end = _now(clock)
        seconds[task], start = end - start, end


def _step_costs(fluid: mpcd.MpcdFluid) -> tuple[Array, float]:
    """Medians over some steps. Whatever a step does outside its tasks counts as serial."""
    tasks, serial, clock = [], [], np.zeros(2, np.int64)

    def take_tasks(work: Work, solids: Shape, schedule: Schedule, _: Array, scratch: Scratch, leads: bool) -> None:
        tasks.append(np.zeros(len(schedule.order)))
        _timed_tasks(work, solids, schedule, clock, scratch, tasks[-1])

    with mock.patch.object(mpcd, "take_tasks", take_tasks):
        for _ in range(4 * STEPS):
            start = time.thread_time()
            fluid.advance(1)
            serial.append(time.thread_time() - start - tasks[-1].sum())
    return np.median(tasks, axis=0), statistics.median(serial)


def _sort_costs(fluid: mpcd.MpcdFluid) -> tuple[float, float, float]:
    """Its shared part, its serial part, and the cost of handing a thread its share."""
    passes: list[tuple[Any, float]] = []

    def share(_: Workers, function: Any, count: int) -> None:
        start = time.thread_time()
        function(0, np.arange(count))
        passes.append((function, time.thread_time() - start))

    with mock.patch.object(Workers, "share", share):
        start = time.thread_time()
        fluid.sort()
        whole, shared = time.thread_time() - start, sum(seconds for _, seconds in passes)
    workers, hand_overs = Workers(32), []
    for _ in range(ROUNDS):
        start = time.process_time()
        workers.share(lambda thread, numbers: passes[0][0](0, numbers[:0]), workers.threads**2)
        hand_overs.append((time.process_time() - start) / workers.threads)
    return shared, whole - shared, statistics.median(hand_overs)


def shared_seconds(schedule: Schedule, seconds: Array, threads: int) -> float:
    """When the last task ends, if each free thread takes the next one and then waits for those that must come first.

    In fact a thread claims a task one turn early, which changes the result by 2% at most.
    """
    free, ends = [0.0] * threads, np.zeros(len(seconds))
    for task in schedule.order:
        earlier = schedule.earlier[schedule.first[task] : schedule.first[task + 1]]
        ends[task] = ends[earlier].max(initial=free[0]) + seconds[task]
        heapq.heapreplace(free, ends[task])
    return float(ends.max())


def step_seconds(fluid: mpcd.MpcdFluid, costs: Costs, threads: int) -> float:
    size, tiles = fluid.grid.size, len(fluid.tiles.middle)
    schedule = make_schedule(make_grid(size, fluid.grid.corner, share_sums(size, threads)), fluid.tiles, threads)
    sorters = sharing_threads(threads, tiles)
    sort = costs.serial_sort + costs.shared_sort * -(-tiles // sorters) / tiles
    # After a sort, all threads must be called into the next step.
    sort += (_SORT_PASSES * (sorters - 1) + threads - 1) * costs.hand_over
    return costs.serial + shared_seconds(schedule, costs.tasks, threads) + sort / STEPS_BETWEEN_SORTS


def _seconds(*fluids: mpcd.MpcdFluid) -> float:
    """For a round of steps of these fluids, side by side."""
    with ThreadPoolExecutor(len(fluids)) as pool:
        start = time.perf_counter()
        list(pool.map(lambda fluid: fluid.advance(STEPS), fluids))
        return time.perf_counter() - start


def threads(side: int = 150) -> None:
    fluid = mpcd_fluid(side)
    fluid.advance(STEPS_BETWEEN_SORTS // 3)
    costs = Costs(*_step_costs(fluid), *_sort_costs(fluid))
    sweeps, collisions = np.split(costs.tasks * 1e3, [len(fluid.tiles.middle)])
    for name, each in ("sweeps", sweeps), ("collisions of a layer", collisions):
        show(f"MPCD {side}³, {len(each)} {name}", f"{each.sum():.1f} ms", f"the longest: {each.max():.2f} ms")
    show("the cell, its coupling and Python, all serial", f"{costs.serial * 1e3:.2f} ms")
    show(
        f"a sort, every {STEPS_BETWEEN_SORTS} steps",
        f"{costs.shared_sort * 1e3:.0f} ms",
        f"serial: {costs.serial_sort * 1e3:.1f} ms, and {costs.hand_over * 1e3:.2f} ms to call a thread",
    )
    most = most_threads(fluid.grid.size)
    counts = sorted({2, most, *(count for count in (8, 16, 32, 64) if count < most)})
    one, many = step_seconds(fluid, costs, 1), {count: step_seconds(fluid, costs, count) for count in counts}
    for count, seconds in many.items():
        show(f"predicted speed on {count} threads / one", f"{one / seconds:.1f}×", f"{seconds * 1e3:.2f} ms per step")
    show("threads that can be kept busy: work / critical path", f"{one / min(many.values()):.0f}")

    twin, pair = mpcd_fluid(side), mpcd_fluid(side, threads=2)
    for each in fluid, twin, pair:
        each.sort()
        each.advance(1)
    alone, both, shared = zip(
        *((_seconds(fluid), _seconds(fluid, twin), _seconds(pair)) for _ in range(ROUNDS)), strict=True
    )
    show_ratio("time of two separate boxes at once / one box", both, alone)
    show_ratio("predicted speed on two such cores / one", np.multiply(alone, one / many[2]), both)
    show_ratio("measured speed on two threads / one", alone, shared)


if __name__ == "__main__":
    threads(*map(int, sys.argv[1:]))
