"""The reciprocal problem: the forces that the blobs of a frozen cell put on the fluid when the cell is towed.

They have the least dissipation w·M w among all w with the towing force and torque, where M = G + 1/γ.
Conjugate gradients find them in the space at right angles to the rigid motions.
"""

from typing import NamedTuple

from tumblelab.fluids.stokes.blobs import Blobs, Walls
from tumblelab.fluids.stokes.boundaries.wall_blobs import WallBlobs, add_wall_blob_flow
from tumblelab.fluids.stokes.mobility import induce_flow
from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.lanes import WIDTH, lane_sum, select, splat
from tumblelab.simd.memory import Array, load, load3, store3
from tumblelab.simd.vec3 import dot

_TOLERANCE = 1e-3  # of the velocity that is not rigid, against the whole
_MOST_STEPS = 100


class FrozenCell(NamedTuple):
    """Arrays with a column per blob."""

    rigid: Array  # (6, 3, n): an orthonormal basis of the rigid motions
    across: Array  # the local mobility 1/γ, which is zero for a spare blob
    along: Array
    tangent: Array  # (3, n)
    residual: Array  # (3, n)


@inline
def _product(a: Array, b: Array) -> float:
    total = splat(0.0)
    for blob in range(0, a.shape[1], WIDTH):
        total += dot(load3(a, blob), load3(b, blob))
    return lane_sum(total)


@inline
def _combine(result: Array, own: float, other: Array, theirs: float) -> None:
    for blob in range(0, result.shape[1], WIDTH):
        store3(result, blob, load3(result, blob) * own + load3(other, blob) * theirs)


@inline
def _remove_rigid_part(frozen: FrozenCell, vector: Array) -> None:
    for motion in range(6):
        _combine(vector, 1.0, frozen.rigid[motion], -_product(frozen.rigid[motion], vector))


@inline
def _apply_mobility(frozen: FrozenCell, blobs: Blobs, walls: Walls, lid: WallBlobs | None) -> None:
    """target = M force."""
    induce_flow(blobs, walls)
    if lid is not None:
        add_wall_blob_flow(lid, blobs, walls)
    for blob in range(0, blobs.force.shape[1], WIDTH):
        force, tangent, across = load3(blobs.force, blob), load3(frozen.tangent, blob), load(frozen.across, blob)
        local = force * across + tangent * (dot(tangent, force) * (load(frozen.along, blob) - across))
        store3(blobs.target, blob, load3(blobs.target, blob) * select(across > 0.0, 1.0, 0.0) + local)


@kernel
def solve_reciprocal_problem(
    frozen: FrozenCell, blobs: Blobs, walls: Walls, lid: WallBlobs | None, forces: Array, velocity: Array
) -> None:
    """Improve `forces`, keeping their sum and their torque, until their `velocity` is a rigid motion."""
    residual, direction = frozen.residual, blobs.force
    _combine(direction, 0.0, forces, 1.0)
    _apply_mobility(frozen, blobs, walls, lid)
    _combine(velocity, 0.0, blobs.target, 1.0)
    before = 0.0
    for step in range(_MOST_STEPS):
        _combine(residual, 0.0, velocity, -1.0)
        _remove_rigid_part(frozen, residual)
        square = _product(residual, residual)
        if square < _TOLERANCE**2 * _product(velocity, velocity):
            return
        _combine(direction, square / before if step else 0.0, residual, 1.0)
        _remove_rigid_part(frozen, direction)
        _apply_mobility(frozen, blobs, walls, lid)
        length, before = square / _product(direction, blobs.target), square
        _combine(forces, 1.0, direction, length)
        _combine(velocity, 1.0, blobs.target, length)
