"""Polymorphic transitions over an energy barrier, as a phase field with Allen–Cahn dynamics.

Each joint has a coordinate m on a path that runs straight from one polymorph's rest strain to the next:

    f = A/2 |Ω⊥ − Ω⊥(m)|² + C/2 (Ω3 − Ω3(m))² + W(m) + κ/2 (∂m/∂s)²,     ζ dm/dt = −δf/δm + noise

Between two polymorphs, W′ falls in a straight line from the torque that leaves the lower to minus the torque that
leaves the upper, both times their step in Ω3. So W has a cusp at each polymorph. A smooth well would let m give way
under any load, and make the filament much softer than its measured A.
"""

import math
from collections.abc import Sequence

import numpy as np

from tumblelab.cell.state import Barrier, Elasticity, Filaments, slot_vectors
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import Floats, any_lane, maximum, minimum, nearest, select, splat
from tumblelab.simd.memory import Array, load, store
from tumblelab.simd.random import close_stream, next_normals, open_stream
from tumblelab.simd.vec3 import Vec3, dot, select3, zero3

# The columns of a path's row. Those of a side are the step in strain to its neighbour, W′ at the cusp, and −W″.
_STRAIN, _NUMBER, _BELOW, _ABOVE, _COLUMNS = 0, 3, 4, 9, 14
_HOLD, _FALL = 3, 4
_NO_WAY = 1e9


def make_path(strains: Array, torques: Sequence[tuple[float, float]]) -> Array:
    """The table of the path, with a row for each polymorph, in order of twist. The strains are per joint."""
    order = np.argsort(strains[:, 2]) if torques else np.zeros(0, int)
    path = np.zeros((len(order), _COLUMNS), np.float32)
    path[:, _STRAIN:_NUMBER], path[:, _NUMBER] = strains[order], order
    path[:, [_BELOW + _HOLD, _ABOVE + _HOLD]] = _NO_WAY
    for lower, (up, down) in enumerate(torques):
        step = strains[order[lower + 1]] - strains[order[lower]]
        path[lower, _ABOVE:_COLUMNS] = *step, up * step[2], (up + down) * step[2]
        path[lower + 1, _BELOW:_ABOVE] = *step, down * step[2], (up + down) * step[2]
    return path


def coordinate_of(path: Array, polymorph: int) -> float:
    """m of the polymorph that has this number in the settings."""
    return float(np.argmax(path[:, _NUMBER] == polymorph)) if len(path) else 0.0


@inline
def _vector(path: Array, row: int, first: int) -> Vec3:
    return Vec3(path[row, first], path[row, first + 1], path[row, first + 2])


@inline
def barrier_moment(strain: Vec3, elasticity: Elasticity, barrier: Barrier, k: int) -> tuple[Vec3, Floats]:
    """∂f/∂Ω, and the number of the nearest polymorph. It also sets `barrier.drive`."""
    path, coordinate = barrier.path, load(barrier.coordinate, k)
    row, moment, polymorph, down, up = nearest(coordinate), zero3(), splat(0.0), splat(0.0), splat(0.0)
    for n in range(len(path)):
        here = abs(row - n) < 0.5
        if any_lane(here):
            below, above = _vector(path, n, _BELOW), _vector(path, n, _ABOVE)
            rest = (
                _vector(path, n, _STRAIN) + below * minimum(coordinate - n, 0.0) + above * maximum(coordinate - n, 0.0)
            )
            excess = strain - rest
            stress = Vec3(elasticity.bending * excess.x, elasticity.bending * excess.y, elasticity.twist * excess.z)
            moment, polymorph = select3(here, stress, moment), select(here, path[n, _NUMBER], polymorph)
            down, up = select(here, dot(stress, below), down), select(here, dot(stress, above), up)
    store(barrier.drive, (0, k), down)
    store(barrier.drive, (1, k), up)
    return moment, polymorph


@inline
def change_polymorphs(filaments: Filaments, barrier: Barrier, elapsed: float) -> None:
    """One step of m. A joint stays in its cusp unless the step on either side would carry it out."""
    path, rate, state = barrier.path, barrier.mobility * elapsed, open_stream(barrier.stream)
    for k in slot_vectors(filaments):
        coordinate, is_joint = load(barrier.coordinate, k), load(filaments.is_joint, k)
        behind = (load(barrier.coordinate, k - 1) - coordinate) * load(filaments.is_joint, k - 1)
        ahead = (load(barrier.coordinate, k + 1) - coordinate) * load(filaments.is_joint, k + 1)
        noise, _, state = next_normals(state, math.sqrt(2.0 * barrier.temperature * rate))
        row, moved = nearest(coordinate), coordinate
        off = coordinate - row
        free = off + (behind + ahead) * (barrier.front * rate) + noise
        for n in range(len(path)):
            here = abs(row - n) < 0.5
            if any_lane(here):
                down = load(barrier.drive, (0, k)) + minimum(off, 0.0) * path[n, _BELOW + _FALL]
                up = load(barrier.drive, (1, k)) + maximum(off, 0.0) * path[n, _ABOVE + _FALL]
                down, up = down + path[n, _BELOW + _HOLD], up - path[n, _ABOVE + _HOLD]
                moved = select(here, row + minimum(free + down * rate, 0.0) + maximum(free + up * rate, 0.0), moved)
        # Its neighbours still need the old m, so the new one waits in `drive`, which has been used.
        store(barrier.drive, (0, k), coordinate + (moved - coordinate) * is_joint)
    for k in slot_vectors(filaments):
        store(barrier.coordinate, k, load(barrier.drive, (0, k)))
    close_stream(barrier.stream, state)
