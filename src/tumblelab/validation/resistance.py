"""Steady drag in the Stokes fluid, from its production mobility, unbounded or corrected for a periodic box."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import erf

from tumblelab.fluids.stokes.blobs import Blobs, Walls
from tumblelab.fluids.stokes.boundaries.wall_blobs import WallBlobs, add_wall_blob_flow
from tumblelab.fluids.stokes.fluid import StokesFluid
from tumblelab.fluids.stokes.mobility import induce_flow
from tumblelab.simd.memory import Array


def mobility_matrix(blobs: Blobs, walls: Walls = None, wall_blobs: WallBlobs | None = None) -> Array:
    """G as an array [blob, axis, blob, axis], one unit force at a time."""
    count = blobs.position.shape[1]
    matrix = np.empty((count, 3, count, 3))
    for blob, axis in np.ndindex(count, 3):
        blobs.force[:] = 0
        blobs.force[axis, blob] = 1
        induce_flow(blobs, walls)
        if wall_blobs:
            add_wall_blob_flow(wall_blobs, blobs, walls)
        matrix[:, :, blob, axis] = blobs.target.T
    return matrix


def periodic_correction(points: Array, box: tuple[float, ...], viscosity: float) -> Array:
    """What a lattice of images adds to the Stokeslet between points (n, 3), with no mean flow: Hasimoto's Ewald sum."""
    split = 0.3  # 1/a0. Images further than 12 a0 from every point need no real-space term.
    orders = [np.arange(-math.ceil(split * side * 1.2), math.ceil(split * side * 1.2) + 1) for side in box]
    k = math.tau * np.stack(np.meshgrid(*orders), axis=-1).reshape(-1, 3) / box
    k = k[k.any(axis=1)]
    square = (k**2).sum(axis=1)
    screen = (1 + square / (4 * split**2)) * np.exp(-square / (4 * split**2)) / (square * math.prod(box))
    transverse = np.eye(3) - k[:, :, None] * k[:, None] / square[:, None, None]
    waves = np.exp(1j * points @ k.T)
    smooth = np.empty((len(points), 3, len(points), 3))
    for a, b in np.ndindex(3, 3):
        smooth[:, a, :, b] = ((waves * screen * transverse[:, a, b]) @ waves.conj().T).real
    # Take away the same smooth part of the unbounded Stokeslet.
    separation = points[:, None] - points
    r = np.linalg.norm(separation, axis=2) + 1e-9
    slow, bump = erf(split * r) / r, 2 * split / math.sqrt(math.pi) * np.exp(-((split * r) ** 2))
    unit = separation / r[..., None]
    free = np.einsum("ij,ab->iajb", slow + bump, np.eye(3)) + np.einsum("ij,ija,ijb->iajb", slow - bump, unit, unit)
    return (smooth - free / (8 * math.pi)) / viscosity


def _rigid_motions(arms: Array) -> Array:
    """(3 n, 6): the velocities of points (n, 3) in the rigid motions (V, Ω)."""
    moving, turning = np.tile(np.eye(3), (len(arms), 1, 1)), np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)
    return np.concatenate([moving, turning], 2).reshape(-1, 6)


class Piece(NamedTuple):
    """Some of a fluid's blobs, laid out at will."""

    blobs: Array
    places: Array  # (n, 3)
    local: Array  # (n, 3, 3): the mobility of each against the flow at its place


def body_piece(fluid: StokesFluid, places: Array | None = None) -> Piece:
    """The markers at these places, or else as the body has them when it lies along x."""
    places = fluid.coupling.markers[[2, 0, 1]].T.astype(float) if places is None else places
    local = np.tile(np.eye(3) / fluid.coupling.marker_friction, (len(places), 1, 1))
    return Piece(fluid.blobs.first_marker + np.arange(len(places)), places, local)


def filament_piece(fluid: StokesFluid, free_beads: Array) -> Piece:
    """The first flagellum, with its free beads at these places."""
    slots = fluid.coupling.slots
    blobs = np.flatnonzero(slots)
    beads = slots[blobs] - fluid.cell.motors.slot[0] - 1
    tangent = np.diff(free_beads, axis=0)[np.maximum(beads - 1, 0)]
    along = tangent[:, :, None] * tangent[:, None] / (tangent**2).sum(axis=1)[:, None, None]
    local = (np.eye(3) - along) / fluid.langevin.friction[0] + along / fluid.langevin.friction[1]
    return Piece(blobs, free_beads[beads], local / fluid.langevin.weight[slots[blobs], None, None])


def resistance(
    fluid: StokesFluid, pieces: Sequence[Piece], box: tuple[float, ...] | None = None, height: float = 0.0
) -> Array:
    """The matrix from each piece's rigid motion (V, Ω) to each one's force and torque.

    The fluid is unbounded, or in a periodic box, or has a wall at this height below the origin. Among curved
    solids the origin is where the body is.
    """
    blobs, places, local = (np.concatenate(part) for part in zip(*pieces, strict=True))
    origin, walls = (
        (fluid.wall_blobs.layout.centre, fluid.walls)
        if fluid.wall_blobs
        else ([0, 0, height], True if height else None)
    )
    fluid.blobs.position[:, blobs] = (places + np.array(origin)).T
    mobility = mobility_matrix(fluid.blobs, walls, fluid.wall_blobs)[blobs][:, :, blobs]
    if box is not None:
        mobility += periodic_correction(places, box, fluid.blobs.viscosity)
    rigid = block_diag(*(_rigid_motions(piece.places) for piece in pieces))
    return rigid.T @ np.linalg.solve(mobility.reshape(len(rigid), -1) + block_diag(*local), rigid)


def body_resistance(fluid: StokesFluid, box: tuple[float, ...] | None = None, height: float = 0.0) -> Array:
    return resistance(fluid, [body_piece(fluid)], box, height)


def filament_resistance(fluid: StokesFluid, free_beads: Array, box: tuple[float, ...] | None = None) -> Array:
    return resistance(fluid, [filament_piece(fluid, free_beads)], box)
