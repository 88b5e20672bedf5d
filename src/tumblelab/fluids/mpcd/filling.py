"""Where the particles start, and where the virtual ones belong."""

import math

import numpy as np

from tumblelab.cell.body import SphereRow
from tumblelab.cell.state import Body
from tumblelab.fluids.mpcd.grid import ONE, Grid
from tumblelab.fluids.mpcd.guests import Voxels
from tumblelab.fluids.mpcd.sorting import take_in
from tumblelab.fluids.mpcd.streaming import NOISE_SCALE, SKIN, MovingBody
from tumblelab.fluids.mpcd.tiles import Tile, pack
from tumblelab.geometry import Shape, signed_distance
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.simd.memory import Array, aligned_zeros, padded

_CELL_DIAGONAL = math.sqrt(3)
_PARTICLES_AT_ONCE = 20_000


def fill_tile(tile: Tile, grid: Grid, solids: Shape, body: MovingBody | None, random: np.random.Generator) -> None:
    """Scatter Maxwellian particles over the part of the tile that is neither solid nor body."""
    size, corner = np.array(grid.size)[:, None], np.array(grid.corner)[:, None]
    cells = np.stack(np.meshgrid(range(grid.size[0]), tile.rows, tile.layers)).reshape(3, -1)
    tile.voxels = _surface_layer(cells, signed_distance(solids, cells + corner + 0.5))

    spans = zip(cells.min(axis=1), cells.max(axis=1) + 1, strict=True)
    count = FLUID_DENSITY * cells.shape[1]
    place = np.stack([random.integers(low * ONE, high * ONE, count, np.int32) for low, high in spans])
    free = np.empty(count, bool)
    for first in range(0, count, _PARTICLES_AT_ONCE):
        piece = slice(first, first + _PARTICLES_AT_ONCE)
        free[piece] = signed_distance(solids, place[:, piece] / ONE + corner) > SKIN
        if body is not None:
            arm = (place[:, piece] - np.array(body.centre)[:, None]) / ONE
            free[piece] &= signed_distance(body.shape, arm - size * np.rint(arm / size)) > SKIN
    noise = np.rint(random.standard_normal((3, free.sum()), np.float32).clip(-7, 7) * NOISE_SCALE)
    take_in(tile, [pack(place[:, free], noise)], grid.size)


def body_voxels(body: Body) -> Voxels:
    """In the body's own axes."""
    across, along = math.ceil(body.radius), math.ceil(body.radius + (body.spheres - 1) * body.spacing / 2)
    cubes = np.mgrid[-across:across, -across:across, -along:along].reshape(3, -1)
    shape = SphereRow((0.0, 0.0, 1.0), body.radius, body.spheres, body.spacing)
    return _surface_layer(cubes, signed_distance(shape, cubes + 0.5))


def _surface_layer(cubes: Array, distance_of_centres: Array) -> Voxels:
    chosen = cubes[:, (distance_of_centres < _CELL_DIAGONAL / 2) & (distance_of_centres > -1.5 * _CELL_DIAGONAL)]
    corner = aligned_zeros((3, padded(chosen.shape[1])))
    corner[:, : chosen.shape[1]] = chosen
    return Voxels(corner, chosen.shape[1])
