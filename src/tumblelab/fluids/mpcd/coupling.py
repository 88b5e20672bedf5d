"""Collisional coupling: embedded and virtual particles, which collide together with the fluid's.

The flagella's beads are embedded particles, and each segment's twist is a rotor. Virtual particles fill the part of a
collision cell that lies in the body or a wall. They move with that solid, which reduces the slip at its surface.
"""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.cell.body import orientation, push_body
from tumblelab.cell.filament import slot_vectors
from tumblelab.cell.state import Body, Cell
from tumblelab.fluids.mpcd.collision import cell_motion, collision_terms, rotor_terms
from tumblelab.fluids.mpcd.grid import ONE, Grid, cell_key, position_at, rounded, within_cell
from tumblelab.fluids.mpcd.step import Step, solid_velocity, surface_velocity
from tumblelab.fluids.mpcd.streaming import Scratch
from tumblelab.fluids.mpcd.tiles import CELL, MIDDLE, Tile, from_centre, row_key, sum_keys
from tumblelab.geometry import Shape, surface
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, any_lane, lane_numbers, select
from tumblelab.simd.memory import Array, add3, add_outer, aligned_zeros, get3, load, load3, store, store3
from tumblelab.simd.random import fill_normal, fill_uniform
from tumblelab.simd.tables import ROW_KEY, add_to_rows
from tumblelab.simd.vec3 import Vec3, cross, dot, lane_sum3, rotate, zero3


class Voxels(NamedTuple):
    """Unit cubes that cover a solid as deep as a collision cell that its surface cuts can reach."""

    corner: Array  # (3, n)
    size: int


class Walls(NamedTuple):
    """The voxels of the fixed solids, tile by tile. Each counts its cells from the middle of its tile."""

    corner: Array  # (3, n)
    first: Array
    counts: Array


class Coupled(NamedTuple):
    """Embedded or virtual particles, from before a collision until they or their body are updated."""

    cell: Array
    mass: Array
    arm: Array  # (3, n): from the body's centre
    r: Array  # (3, n): from the cell's centre
    change: Array  # (3, n): v − w
    inertia: Array  # of the twist that collides
    axis: Array  # (3, n): of that twist
    spin_change: Array


def make_coupled(count: int) -> Coupled:
    arm, r, change, axis = (aligned_zeros((3, count)) for _ in range(4))
    mass, inertia, spin_change = (aligned_zeros(count) for _ in range(3))
    return Coupled(aligned_zeros(count, np.int32), mass, arm, r, change, inertia, axis, spin_change)


@inline
def _triple(numbers: Array, first: int) -> Vec3:
    return Vec3(load(numbers, first * WIDTH), load(numbers, (first + 1) * WIDTH), load(numbers, (first + 2) * WIDTH))


@inline
def _locate(grid: Grid, coupled: Coupled, n: int, step: Step) -> None:
    position = position_at(grid, load3(coupled.arm, n), step.body.centre)
    store(coupled.cell, n, cell_key(grid, position))
    store3(coupled.r, n, within_cell(position))


@inline
def add_coupled(grid: Grid, coupled: Coupled, layer: int, scratch: Scratch) -> None:
    """Add the embedded or virtual particles that are in this layer of cells to its sums."""
    keys = grid.layer * ROW_KEY
    for n in range(0, coupled.mass.size, WIDTH):
        key = load(coupled.cell, n) - layer * keys
        here = (key >= 0) & (key < keys)
        if any_lane(here):
            # The other lanes add zeros to rows of this layer, which no other thread has.
            store(scratch.cells, 0, select(here, key, lane_numbers() * ROW_KEY) + grid.sum_layer[layer] * keys)
            mass, inertia = select(here, load(coupled.mass, n), 0.0), select(here, load(coupled.inertia, n), 0.0)
            terms = collision_terms(mass, load3(coupled.r, n), load3(coupled.change, n))
            add_to_rows(grid.sums, scratch.cells, 0, terms)
            if any_lane(inertia > 0.0):
                terms = rotor_terms(inertia, load3(coupled.axis, n), load(coupled.spin_change, n))
                add_to_rows(grid.sums, scratch.cells, 0, terms)


@inline
def _velocity_gain(grid: Grid, coupled: Coupled, n: int, step: Step) -> Vec3:
    """The change of velocity in the collision. An outside force acts on the fluid alone, so its kick is left out."""
    drift, rotation = cell_motion(grid, coupled.cell, n)
    return drift - get3(step.kick) + cross(rotation, load3(coupled.r, n)) - load3(coupled.change, n)


@inline
def _colliding_inertia(cell: Cell, step: Step, twist_friction: float) -> float:
    """Only this part of a segment's twist inertia collides, which gives it the wanted friction against the fluid."""
    impulse = twist_friction * step.duration
    return impulse / (1.0 + 0.5 * impulse / cell.filaments.twist_inertia)


@kernel
def embed_beads(
    grid: Grid, coupled: Coupled, cell: Cell, step: Step, twist_friction: float, stream: Array, scratch: Scratch
) -> None:
    filaments, part = cell.filaments, _colliding_inertia(cell, step, twist_friction)
    # The part's own velocity scatters around the segment's with the variance 1/part − 1/I, and its w with 1/part.
    spin_scatter = math.sqrt(2.0 / part - 1.0 / filaments.twist_inertia)
    normal = scratch.normal[: 4 * WIDTH]
    for k in slot_vectors(filaments):
        fill_normal(stream, normal)
        store(coupled.mass, k, load(filaments.is_free, k) * filaments.bead_mass)
        store3(coupled.arm, k, load3(filaments.position, k) - get3(cell.body.position))
        store3(coupled.change, k, load3(filaments.velocity, k) - _triple(normal, 0) * filaments.bead_mass**-0.5)
        _locate(grid, coupled, k, step)
        store(coupled.spin_change, k, load(filaments.spin, k) + load(normal, 3 * WIDTH) * spin_scatter)
        store(coupled.inertia, k, load(filaments.is_used, k) * part)
        store3(coupled.axis, k, load3(filaments.tangent, k))


@kernel
def update_beads(grid: Grid, coupled: Coupled, cell: Cell, step: Step, twist_friction: float) -> None:
    filaments = cell.filaments
    fraction = _colliding_inertia(cell, step, twist_friction) / filaments.twist_inertia
    for k in slot_vectors(filaments):
        add3(filaments.velocity, k, _velocity_gain(grid, coupled, k, step) * load(filaments.is_free, k))
        gain = dot(cell_motion(grid, coupled.cell, k)[1], load3(filaments.tangent, k)) - load(coupled.spin_change, k)
        store(filaments.spin, k, load(filaments.spin, k) + gain * load(filaments.is_used, k) * fraction)


@inline
def _virtual_particle(corner: Array, first: int, stream: Array, scratch: Scratch) -> tuple[Vec3, Vec3]:
    """A random point in each voxel, and the thermal part of v − w, which has the variance 2."""
    normal, uniform = scratch.normal[: 4 * WIDTH], scratch.normal[4 * WIDTH : 7 * WIDTH]
    fill_normal(stream, normal)
    fill_uniform(stream, uniform)
    return load3(corner, first) + _triple(uniform, 0), _triple(normal, 0) * math.sqrt(2.0)


@kernel
def fill_body(
    grid: Grid, coupled: Coupled, body: Body, step: Step, voxels: Voxels, stream: Array, scratch: Scratch
) -> None:
    """Fill the body's surface layer with virtual particles that move with it. The voxels are in its axes."""
    turn = orientation(body)
    for n in range(0, coupled.mass.size, WIDTH):
        first = n // (FLUID_DENSITY * WIDTH) * WIDTH
        point, thermal = _virtual_particle(voxels.corner, first, stream, scratch)
        arm = rotate(turn, point)
        inside = (lane_numbers() < voxels.size - first) & (surface(step.body.shape, arm)[0] < 0.0)
        store(coupled.mass, n, select(inside, 1.0, 0.0))
        store3(coupled.arm, n, arm)
        store3(coupled.change, n, surface_velocity(step.body, arm) + thermal)
        _locate(grid, coupled, n, step)


@kernel
def update_body(grid: Grid, coupled: Coupled, body: Body, step: Step) -> None:
    """Give the body the momentum and angular momentum that its virtual particles gained."""
    impulse, angular_impulse = zero3(), zero3()
    for n in range(0, coupled.mass.size, WIDTH):
        gain = _velocity_gain(grid, coupled, n, step) * load(coupled.mass, n)
        impulse += gain
        angular_impulse += cross(load3(coupled.arm, n), gain)
    push_body(body, lane_sum3(impulse), lane_sum3(angular_impulse))


@inline
def add_walls(grid: Grid, walls: Walls, tile: Tile, step: Step, solids: Shape, scratch: Scratch) -> None:
    """Fill the surface layer of the fixed solids in this tile with virtual particles."""
    keys, count, sides = sum_keys(grid, tile), walls.counts[tile.number], get3(grid.size)
    offset = get3(step.shift) * (CELL / ONE) + Vec3(1.0, 1.0, 1.0) * (MIDDLE * CELL)
    for n in range(0, count, WIDTH):
        for _ in range(FLUID_DENSITY):
            arm, thermal = _virtual_particle(walls.corner, walls.first[tile.number] + n, tile.stream, scratch)
            on_grid = arm + get3(tile.middle)
            point = get3(grid.corner) + on_grid
            point += Vec3(
                select(on_grid.x < 0.0, sides.x, 0.0),
                select(on_grid.y < 0.0, sides.y, 0.0),
                select(on_grid.z < 0.0, sides.z, 0.0),
            )
            inside = (lane_numbers() < count - n) & (surface(solids, point)[0] < 0.0)
            position = rounded(arm * CELL + offset)
            store(scratch.cells, 0, row_key(keys, position))
            change = solid_velocity(step.lid, point) + thermal
            terms = collision_terms(select(inside, 1.0, 0.0), from_centre(position), change)
            add_to_rows(grid.sums, scratch.cells, 0, terms)


@kernel
def accumulate_moment(grid: Grid, coupled: Coupled, step: Step, moment: Array) -> None:
    """Add Σ arm ⊗ impulse of what these particles gave to the fluid in the collision."""
    for n in range(0, coupled.mass.size, WIDTH):
        add_outer(moment, load3(coupled.arm, n), _velocity_gain(grid, coupled, n, step) * -load(coupled.mass, n))
