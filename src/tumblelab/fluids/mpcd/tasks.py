"""The part of a step that threads share. They take its tasks inside one kernel, as a task is too short for Python."""

from typing import NamedTuple

from tumblelab.fluids.mpcd.collision import collide_layer
from tumblelab.fluids.mpcd.coupling import Coupled, Walls, add_coupled, add_walls
from tumblelab.fluids.mpcd.grid import Grid
from tumblelab.fluids.mpcd.particles import Particles
from tumblelab.fluids.mpcd.schedule import DISMISSED, FINISHED, OFFERED, TAKEN, Schedule
from tumblelab.fluids.mpcd.step import step_from_numbers
from tumblelab.fluids.mpcd.streaming import Scratch, sweep
from tumblelab.fluids.mpcd.tiles import Tiles, tile_at
from tumblelab.geometry import Shape
from tumblelab.simd.atomic import claim_count, give_way, raise_counter, read_counter
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.memory import Array

_IDLE_POLLS = 20_000  # looks for a task, about 10 ms, after which a helping thread goes to sleep


class Work(NamedTuple):
    grid: Grid
    tiles: Tiles
    particles: Particles
    walls: Walls
    beads: Coupled
    virtual: Coupled
    step: Array  # see `step_as_numbers`
    impulses: Array  # (tiles, 5, 3): what each sweep gave to the body
    needs_sort: Array  # for each tile, whether it needs a sort


@inline
def run_task(work: Work, solids: Shape, task: int, following: int, scratch: Scratch) -> None:
    """Sweep a tile or collide a layer. A sweep also prefetches for the `following` task, if that is a sweep."""
    step, layer = step_from_numbers(work.step), task - len(work.needs_sort)
    if layer < 0:
        tile = tile_at(work.tiles, task)
        tiles = tile, tile_at(work.tiles, following if following < len(work.needs_sort) else task)
        work.needs_sort[task] = sweep(work.grid, work.particles, tiles, step, solids, work.impulses[task], scratch)
        add_walls(work.grid, work.walls, tile, step, solids, scratch)
    else:
        for coupled in work.beads, work.virtual:
            add_coupled(work.grid, coupled, layer, scratch)
        collide_layer(work.grid, layer, step.kick)


@inline
def _claim_ticket(counters: Array) -> int:
    """The number of the next task since the first step, or −1 if none is on offer."""
    while True:
        ticket = read_counter(counters, TAKEN)
        if ticket == read_counter(counters, OFFERED):
            return -1
        if claim_count(counters, TAKEN, ticket):
            return ticket


@kernel
def take_tasks(work: Work, solids: Shape, schedule: Schedule, counters: Array, scratch: Scratch, leads: bool) -> None:
    """The leader offers one step's tasks, and returns when they are done. The others stay for the steps to come.

    A thread claims its next task before it runs one. It cannot deadlock: the earliest unfinished task is always first
    in line for the thread that holds it.
    """
    if leads:
        raise_counter(counters, OFFERED, len(schedule.order))
    idle, ticket = 0, -1
    while leads or ticket >= 0 or (idle < _IDLE_POLLS and not read_counter(counters, DISMISSED)):
        ticket = ticket if ticket >= 0 else _claim_ticket(counters)
        if ticket < 0:
            if leads and read_counter(counters, FINISHED) == read_counter(counters, OFFERED):
                return
            idle += 1
            give_way()
            continue
        steps_before, turn = divmod(ticket, len(schedule.order))
        task, idle = schedule.order[turn], 0
        for other in schedule.earlier[schedule.first[task] : schedule.first[task + 1]]:
            while read_counter(schedule.times_done, other) == steps_before:
                give_way()
        ticket = _claim_ticket(counters)
        run_task(work, solids, task, schedule.order[ticket % len(schedule.order)] if ticket >= 0 else task, scratch)
        raise_counter(schedule.times_done, task, 1)
        raise_counter(counters, FINISHED, 1)
