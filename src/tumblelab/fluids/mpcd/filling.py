"""The initial state: particles from an ideal gas or an old checkpoint, and the voxels for virtual particles."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from tumblelab.cell.body import SphereRow
from tumblelab.cell.state import Body
from tumblelab.fluids.mpcd.coupling import Voxels, Walls
from tumblelab.fluids.mpcd.grid import ONE, Grid, motion_by_layer
from tumblelab.fluids.mpcd.particles import (
    NOISE_SCALE,
    Particles,
    as_words,
    full_counts,
    make_particles,
    noise_of,
    pack_particles,
    put_words,
)
from tumblelab.fluids.mpcd.step import MovingBody
from tumblelab.fluids.mpcd.streaming import SKIN
from tumblelab.fluids.mpcd.tiles import CELL, MIDDLE, Tiles, domains, seed_streams
from tumblelab.geometry import Shape, signed_distance
from tumblelab.simd.memory import Array, aligned_zeros, padded
from tumblelab.simd.random import Purpose, RandomKey

_CELL_DIAGONAL = math.sqrt(3)


def scatter_particles(grid: Grid, tiles: Tiles, solids: Shape, body: MovingBody | None, key: RandomKey) -> Particles:
    """Maxwellian particles in all that is neither solid nor body. They are not yet sorted."""
    size, corner = np.array(grid.size)[:, None], np.array(grid.corner)[:, None]
    (low, high), counts = domains(tiles), full_counts(tiles)
    particles = make_particles(counts)
    for number, count in enumerate(counts):
        random = key.generator(Purpose.MPCD_FILLING, number)
        spans = zip(low[number] * CELL, high[number] * CELL, strict=True)
        fixed = np.stack([random.integers(*span, count, np.int32) for span in spans])
        position = fixed / CELL + tiles.middle[number, :, None]
        position += size * (position < 0)
        free = signed_distance(solids, position + corner) > SKIN
        if body is not None:
            arm = position - np.array(body.centre)[:, None] / ONE
            free &= signed_distance(body.shape, arm - size * np.rint(arm / size)) > SKIN
        noise = random.standard_normal((3, count), np.float32) * NOISE_SCALE
        put_words(particles, number, as_words(fixed + MIDDLE * CELL, noise).compress(free, axis=1))
    return particles


def wall_voxels(grid: Grid, tiles: Tiles, solids: Shape) -> Walls:
    size, corner, found = np.array(grid.size)[:, None], np.array(grid.corner)[:, None], []
    for middle, low, high in zip(tiles.middle, *domains(tiles), strict=True):
        cells = np.indices(high - low).reshape(3, -1) + low[:, None]
        found.append(_surface_layer(cells, signed_distance(solids, (cells + middle[:, None]) % size + corner + 0.5)))
    first = np.cumsum([0, *(voxels.corner.shape[1] for voxels in found)])
    corners = aligned_zeros((3, first[-1]))
    np.concatenate([voxels.corner for voxels in found], axis=1, out=corners)
    return Walls(corners, first, np.array([voxels.size for voxels in found]))


def body_voxels(body: Body) -> Voxels:
    """The voxels under the body's surface, in the body's own axes."""
    across, along = math.ceil(body.radius), math.ceil(body.radius + (body.spheres - 1) * body.spacing / 2)
    cubes = np.mgrid[-across:across, -across:across, -along:along].reshape(3, -1)
    shape = SphereRow((0.0, 0.0, 1.0), body.radius, body.spheres, body.spacing)
    return _surface_layer(cubes, signed_distance(shape, cubes + 0.5))


def _surface_layer(cubes: Array, distance_of_centres: Array) -> Voxels:
    chosen = cubes[:, (distance_of_centres < _CELL_DIAGONAL / 2) & (distance_of_centres > -1.5 * _CELL_DIAGONAL)]
    corner = aligned_zeros((3, padded(chosen.shape[1])))
    corner[:, : chosen.shape[1]] = chosen
    return Voxels(corner, chosen.shape[1])


_OLD_NOISE_SCALE, _OLD_TILE_SIDE = 4096, 24  # of versions 1 and 2, which cut the box along y and z alone


def upgraded_state(grid: Grid, tiles: Tiles, saved: Callable[[str], Array]) -> Particles:
    """The particles of a checkpoint of version 1 or 2, which has positions on the whole grid and 16 bits for w.

    It also sets the cells' motion and the tiles' streams. The total momentum is kept.
    """
    momentum = np.zeros(3)

    def batches() -> Iterator[tuple[Array, Array]]:
        for number in range(math.prod(max(side // (2 * _OLD_TILE_SIDE) * 2, 1) for side in grid.size[1:])):
            w = saved(f"noise{number}") / _OLD_NOISE_SCALE
            momentum[:] += w.sum(axis=1)
            yield saved(f"place{number}") / ONE, w

    particles, motion = pack_particles(grid, tiles, batches()), motion_by_layer(grid)
    for first, count in zip(particles.first[:-1], particles.counts, strict=True):
        momentum -= noise_of(particles.words[:, first : first + count]).sum(axis=1)
    motion[:] = saved("motion")[: math.prod(grid.size)].reshape(motion.shape)
    motion[:, :, :3] += momentum / particles.counts.sum()
    seed_streams(tiles.streams, RandomKey(int.from_bytes(saved("stream0")[:, 0].tobytes(), "little")))
    return particles
