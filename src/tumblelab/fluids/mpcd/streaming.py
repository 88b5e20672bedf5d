"""The streaming step, with bounce-back at the walls and the body, as one sweep over a tile's particles.

A sweep also finishes the last collision and sums the terms of the next, so a step reads each particle once.
"""

from typing import NamedTuple

import numpy as np

from tumblelab.fluids.mpcd.collision import collision_terms
from tumblelab.fluids.mpcd.grid import ONE, Grid, floating, rounded
from tumblelab.fluids.mpcd.noise import noise_pair, noise_radius
from tumblelab.fluids.mpcd.particles import PAIR, Particles, particle_velocity, position_of, with_noise
from tumblelab.fluids.mpcd.prefetching import MOST_CELLS, Forecast, forecast
from tumblelab.fluids.mpcd.step import MovingBody, Step, solid_velocity, surface_velocity
from tumblelab.fluids.mpcd.tiles import (
    CELL,
    MIDDLE,
    Keys,
    Tile,
    any_near_edge,
    from_centre,
    kept_in_halo,
    motion_keys,
    position_in_space,
    row_key,
    separation_from,
    sum_keys,
)
from tumblelab.geometry import Shape, surface
from tumblelab.simd.compiler import inline
from tumblelab.simd.functions import clamp
from tumblelab.simd.lanes import (
    WIDTH,
    Floats,
    Mask,
    any_lane,
    lane_min,
    lane_numbers,
    maximum,
    minimum,
    select,
    splat,
)
from tumblelab.simd.memory import Array, add_outer, aligned_zeros, get3, load, load3, prefetch, set3, store
from tumblelab.simd.random import close_stream, next_bits, open_stream
from tumblelab.simd.tables import ROW_KEY, add_to_leading_rows, leading_rows, prefetch_rows, store_leading
from tumblelab.simd.vec3 import Vec3, cross, lane_sum3, select3, zero3

SKIN = 1e-4  # particles keep this far from a solid, which is more than the rounding of their positions
_BLOCK = 128  # particles, whose cells fit into a first-level cache of 32 kB together with their scratch
_ROW = _BLOCK + WIDTH  # a vector may be read from any particle of a block on

_Box = tuple[Vec3, Vec3]  # in each lane, the least and the greatest position


class Scratch(NamedTuple):
    """A thread's room for one block of particles. Its vectors are flat, so that their strides are constants."""

    old_cells: Array
    cells: Array
    bits: Array
    radius: Array
    position: Array
    velocity: Array
    normal: Array
    coming_motion: Array
    coming_sums: Array


def make_scratch() -> Scratch:
    return Scratch(
        old_cells=aligned_zeros(_ROW, np.int32),
        cells=aligned_zeros(_ROW, np.int32),
        bits=aligned_zeros(3 * _BLOCK // 2, np.int32),
        radius=aligned_zeros(3 * _BLOCK // 2),
        position=aligned_zeros(3 * _ROW, np.int32),
        velocity=aligned_zeros(3 * _ROW),
        normal=aligned_zeros(8 * WIDTH),
        coming_motion=aligned_zeros(MOST_CELLS, np.int32),
        coming_sums=aligned_zeros(MOST_CELLS, np.int32),
    )


class _Block(NamedTuple):
    words: Array
    first: int
    size: int
    lanes: int  # the size with the padding lanes


@inline
def _get(vectors: Array, n: int) -> Vec3:
    return Vec3(load(vectors, n), load(vectors, _ROW + n), load(vectors, 2 * _ROW + n))


@inline
def _put(vectors: Array, n: int, value: Vec3) -> None:
    store(vectors, n, value.x)
    store(vectors, _ROW + n, value.y)
    store(vectors, 2 * _ROW + n, value.z)


@inline
def bounce_back(solid: Shape, end: Vec3, hit: Mask, path: Vec3) -> Vec3:
    """How to displace particles whose `path`, seen from the solid, ended inside it: back the way they came."""
    depth = SKIN - surface(solid, end)[0]
    height = surface(solid, end - path)[0] - SKIN
    displacement = path * (-2.0 * clamp(depth / maximum(depth + height, 1e-9), 0.0, 1.0))
    # A curved or turning surface can still cover the particle, and in a groove a second one can.
    for _ in range(3):
        distance, normal = surface(solid, end + displacement)
        displacement += normal * select(distance < SKIN, 2.0 * SKIN - distance, 0.0)
    return select3(hit, displacement, zero3())


@inline
def _find_old_cells(keys: Keys, words: Array, first: int, count: int, scratch: Scratch) -> None:
    for n in range(0, min(_BLOCK, count), WIDTH):
        store(scratch.old_cells, n, row_key(keys, position_of(load3(words, first + n))))


@inline
def _finish_collision(grid: Grid, block: _Block, scratch: Scratch) -> None:
    for n in range(0, block.size, leading_rows()):
        v = particle_velocity(grid, load3(block.words, block.first + n), scratch.old_cells, n)
        store_leading(scratch.velocity, n, v.x)
        store_leading(scratch.velocity, _ROW + n, v.y)
        store_leading(scratch.velocity, 2 * _ROW + n, v.z)
    # Padding lanes took no part in their cell's collision, whose ω can be huge, and must not fly off with it.
    for n in range(block.size, block.lanes):
        scratch.velocity[n] = scratch.velocity[_ROW + n] = scratch.velocity[2 * _ROW + n] = 0.0


@inline
def _reshift(step: Step) -> Vec3:
    """What the new shift of the grid adds to a position in a tile."""
    return (get3(step.shift) - get3(step.old_shift)) * (CELL / ONE)


@inline
def _stream(grid: Grid, tile: Tile, block: _Block, step: Step, solids: Shape, scratch: Scratch) -> None:
    reshift = _reshift(step)
    for n in range(0, block.lanes, WIDTH):
        start, v = position_of(load3(block.words, block.first + n)), _get(scratch.velocity, n)
        move = v * (step.duration * CELL) + reshift
        end = position_in_space(grid, tile, start, step.old_shift) + v * step.duration
        hit = (surface(solids, end)[0] < SKIN) & (lane_numbers() < block.size - n)
        if any_lane(hit):
            solid = solid_velocity(step.lid, end)
            move += bounce_back(solids, end, hit, (v - solid) * step.duration) * CELL
            _put(scratch.velocity, n, select3(hit, 2.0 * solid - v, v))
        _put(scratch.position, n, start + rounded(move))


@inline
def _body_extent(body: MovingBody) -> Vec3:
    """Half the sides of a box around the body and its skin."""
    axis, radius, half = (
        body.shape.axis,
        body.shape.radius + 2 * SKIN,
        (body.shape.spheres - 1) * body.shape.spacing / 2,
    )
    return Vec3(radius + abs(axis[0]) * half, radius + abs(axis[1]) * half, radius + abs(axis[2]) * half)


@inline
def _may_touch(grid: Grid, tile: Tile, body: MovingBody) -> bool:
    middle = splat(MIDDLE * CELL)
    arm, extent = separation_from(grid, tile, Vec3(middle, middle, middle), body.centre), _body_extent(body)
    # Neighbouring zones differ by at most a cell.
    reach = extent + get3(tile.above) + Vec3(1.0, 1.0, 1.0)
    return body.shape.radius > 0 and any_lane((abs(arm.x) < reach.x) & (abs(arm.y) < reach.y) & (abs(arm.z) < reach.z))


@inline
def _bounce_off_body(grid: Grid, tile: Tile, block: _Block, step: Step, impulses: Array, scratch: Scratch) -> None:
    body, extent = step.body, _body_extent(step.body)
    for n in range(0, block.size, WIDTH):
        # Particles are ordered by z, so most vectors lie wholly above or below the body.
        if not any_lane(abs(separation_from(grid, tile, _get(scratch.position, n), body.centre).z) < extent.z):
            continue
        arm = separation_from(grid, tile, _get(scratch.position, n), body.centre)
        if not any_lane((abs(arm.x) < extent.x) & (abs(arm.y) < extent.y)):
            continue
        hit = (lane_numbers() < block.size - n) & (surface(body.shape, arm)[0] < SKIN)
        if any_lane(hit):
            slip = select3(hit, _get(scratch.velocity, n) - surface_velocity(body, arm), zero3())
            displacement = bounce_back(body.shape, arm, hit, slip * step.duration)
            v = _get(scratch.velocity, n) - 2.0 * slip
            _put(scratch.position, n, _get(scratch.position, n) + rounded(displacement * CELL))
            _put(scratch.velocity, n, v)
            set3(impulses[0], get3(impulses[0]) + lane_sum3(2.0 * slip))
            set3(impulses[1], get3(impulses[1]) + lane_sum3(cross(arm, 2.0 * slip) - cross(displacement, v)))
            add_outer(impulses[2:], 2.0 * arm, slip)


@inline
def _widened(box: _Box, least: Vec3, most: Vec3) -> _Box:
    low, high = box
    low = Vec3(minimum(low.x, least.x), minimum(low.y, least.y), minimum(low.z, least.z))
    return low, Vec3(maximum(high.x, most.x), maximum(high.y, most.y), maximum(high.z, most.z))


@inline
def _find_new_cells(grid: Grid, keys: Keys, block: _Block, scratch: Scratch) -> _Box:
    """Note the cell of each particle, and return their bounding box."""
    box = _get(scratch.position, 0), _get(scratch.position, 0)
    for n in range(0, block.lanes, WIDTH):
        position = _get(scratch.position, n)
        box = _widened(box, position, position)
        store(scratch.cells, n, row_key(keys, position))
    scratch.cells[block.size : block.lanes] = (len(grid.sums) - 1) * ROW_KEY
    return box


@inline
def _keep_noise(block: _Block, axis: int, n: int, noise: Floats, scratch: Scratch) -> None:
    word, w = with_noise(load(scratch.position, axis * _ROW + n), noise)
    store(block.words, (axis, block.first + n), word)
    store(scratch.velocity, axis * _ROW + n, load(scratch.velocity, axis * _ROW + n) - w)
    prefetch(block.words, (axis, block.first + n + 3 * _BLOCK))


@inline
def _draw_noise(stream: Array, block: _Block, scratch: Scratch) -> None:
    """Store each particle with a new w, and leave v − w in place of its velocity."""
    state, pairs = open_stream(stream), block.lanes // 2
    for n in range(0, 3 * pairs, WIDTH):
        bits, state = next_bits(state)
        store(scratch.bits, n, bits)
    close_stream(stream, state)
    for n in range(0, 3 * pairs, WIDTH):
        store(scratch.radius, n, noise_radius(load(scratch.bits, n)))
    for axis in range(3):
        for n in range(0, pairs, WIDTH):
            one, other = noise_pair(load(scratch.bits, axis * pairs + n), load(scratch.radius, axis * pairs + n))
            _keep_noise(block, axis, 2 * n, one, scratch)
            _keep_noise(block, axis, 2 * n + WIDTH, other, scratch)


@inline
def _start_collision(grid: Grid, block: _Block, done: int, motion: Forecast, sums: Forecast, scratch: Scratch) -> None:
    """Add the block to its cells' sums. Prefetches are spread over the loop, since a burst of them stalls the CPU."""
    next_motion, next_sums = int(motion.pace * done), int(sums.pace * done)
    for n in range(0, block.size, leading_rows()):
        terms = collision_terms(splat(1.0), from_centre(_get(scratch.position, n)), _get(scratch.velocity, n))
        add_to_leading_rows(grid.sums, scratch.cells, n, terms)
        for _ in range(leading_rows() // 8):
            prefetch_rows(grid.motion, 8, motion.keys, next_motion, 1)
            prefetch_rows(grid.sums, 16, sums.keys, next_sums, 2)
            next_motion, next_sums = next_motion + 1, next_sums + 2
    for n in range(next_motion, int(motion.pace * (done + block.size))):
        prefetch_rows(grid.motion, 8, motion.keys, n, 1)
    for n in range(next_sums, int(sums.pace * (done + block.size))):
        prefetch_rows(grid.sums, 16, sums.keys, n, 1)


@inline
def sweep(
    grid: Grid,
    particles: Particles,
    tiles: tuple[Tile, Tile],
    step: Step,
    solids: Shape,
    impulses: Array,
    scratch: Scratch,
) -> bool:
    """Advance a tile's particles, in blocks that stay in the fastest cache and in loops that the CPU can overlap.

    `tiles` are that tile and the one which this thread will sweep next.
    `impulses` gets five rows of what the body took: momentum, angular momentum, and Σ arm ⊗ impulse.
    The result is True if the particles must be sorted before the next step.
    """
    (tile, following), impulses[:] = tiles, 0.0
    old, new, near_body = motion_keys(grid, tile), sum_keys(grid, tile), _may_touch(grid, tile, step.body)
    count, middle = particles.counts[tile.number], splat(MIDDLE * CELL)
    motion = forecast(tiles, (old, motion_keys(grid, following)), Vec3(0, 0, 0), 2, count, scratch.coming_motion)
    sums = forecast(tiles, (new, sum_keys(grid, following)), _reshift(step), 1, count, scratch.coming_sums)
    box = Vec3(middle, middle, middle), Vec3(middle, middle, middle)
    _find_old_cells(old, particles.words, particles.first[tile.number], count, scratch)
    for done in range(0, count, _BLOCK):
        size = min(_BLOCK, count - done)
        block = _Block(particles.words, particles.first[tile.number] + done, size, -(-size // PAIR) * PAIR)
        _finish_collision(grid, block, scratch)
        _stream(grid, tile, block, step, solids, scratch)
        if near_body:
            _bounce_off_body(grid, tile, block, step, impulses, scratch)
        least, most = _find_new_cells(grid, new, block, scratch)
        if any_near_edge(tile, least, most):
            for n in range(0, block.lanes, WIDTH):
                _put(scratch.position, n, kept_in_halo(grid, tile, _get(scratch.position, n)))
            least, most = _find_new_cells(grid, new, block, scratch)
        box = _widened(box, least, most)
        _find_old_cells(old, block.words, block.first + _BLOCK, count - done - _BLOCK, scratch)
        _draw_noise(tile.stream, block, scratch)
        _start_collision(grid, block, done, motion, sums, scratch)
    low, high = floating(box[0]), -floating(box[1])
    set3(tile.bounds[0], Vec3(lane_min(low.x), lane_min(low.y), lane_min(low.z)))
    set3(tile.bounds[1], -Vec3(lane_min(high.x), lane_min(high.y), lane_min(high.z)))
    return any_near_edge(tile, box[0], box[1])
