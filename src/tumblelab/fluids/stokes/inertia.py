"""The inertia of the filaments in the long-step scheme.

In Stokes flow inertia is only a device. A bead is accelerated by a weighted mean of the forces on its
neighbours, which leaves long waves as they are and makes short, stiff ones heavy and slow.
The weights are a symmetric, positive definite inverse mass matrix, so equilibrium is untouched.

A heavy wave is also weakly damped. The shortest twist waves would be so weakly damped that the motor's torque could
excite them, and lose a third of its power to them. A small internal viscosity, with its own noise, prevents that.
"""

import math

import numpy as np

from tumblelab.cell.state import Cell, flagellum_slots
from tumblelab.fluids.stokes.parameters import StokesParameters
from tumblelab.physics.stability import longest_stable_step
from tumblelab.simd.banded import BANDS
from tumblelab.simd.memory import Array, aligned_zeros

TWIST_INERTIA_FACTOR = 2.0
_LONG_PER_SHORT_SUBSTEPS = 0.25


def _taps(long_steps: bool) -> Array:
    """Moving averages over five and over two beads, each taken twice. A small rest keeps every wave's mass finite."""
    if not long_steps:
        return np.ones(1)
    half = np.convolve(np.full(5, 1 / 5), np.full(2, 1 / 2))
    taps = 0.995 * np.convolve(half, half)
    taps[len(taps) // 2] += 0.005
    return taps


def _smoothing(count: int, taps: Array, held_at_start: bool) -> Array:
    """The taps as a matrix, mirrored at the ends: evenly at a free end, and oddly about a fixed point."""
    matrix = np.zeros((count, count))
    for row in range(count):
        for other, weight in enumerate(taps, row - len(taps) // 2):
            if other >= 0:
                matrix[row, min(other, 2 * count - 1 - other)] += weight
            elif not held_at_start:
                matrix[row, -1 - other] += weight
            elif other < -1:
                matrix[row, -2 - other] -= weight
    return matrix


def inverse_mass(cell: Cell, long_steps: bool) -> tuple[Array, Array]:
    """For the beads and for the twist: row n holds each slot's response to the force n − 5 slots on."""
    taps = _taps(long_steps)
    reach = len(taps) // 2
    twist_inertia = cell.filaments.twist_inertia * (TWIST_INERTIA_FACTOR if reach else 1)
    bands = []
    for skipped, mass in (1, cell.filaments.bead_mass), (0, twist_inertia):
        band = aligned_zeros((BANDS, cell.filaments.spin.size))
        for slots in flagellum_slots(cell):
            anchor, count = slots.start, slots.stop - slots.start - skipped
            matrix = _smoothing(count, taps, held_at_start=bool(skipped)) / mass
            for offset in range(-reach, reach + 1):
                first = anchor + skipped + max(-offset, 0)
                band[offset + BANDS // 2, first : first + count - abs(offset)] = matrix.diagonal(offset)
        bands.append(band)
    return bands[0], bands[1]


def twist_viscosity(cell: Cell, fluid: StokesParameters) -> float:
    """It takes 1% of the shortest twist wave's energy per step, at most 6% of any other's, and none from a rotation."""
    return cell.filaments.twist_inertia / fluid.time_step if fluid.long_steps else 0.0


def least_substeps(cell: Cell, fluid: StokesParameters) -> int:
    """The fewest steps of the cell per step of the flow. Tight contacts add more."""
    if not fluid.long_steps:
        return fluid.short_substeps
    rod, filaments, wave = cell.elasticity, cell.filaments, np.linspace(0, math.pi, 200)
    weights = _taps(True)
    response = np.cos(np.outer(wave, np.arange(len(weights)) - len(weights) // 2)) @ weights
    square = 4 * np.sin(wave / 2) ** 2
    bending = (rod.bending + rod.domain_wall * square) * (square / filaments.spacing) ** 2
    twisting = (max(rod.twist, cell.hook.twist) + rod.domain_wall * square) * square
    moving = np.maximum(bending, max(rod.stretch, fluid.stiffest_hook) * square)
    fastest = np.maximum(moving / filaments.bead_mass, twisting / (filaments.twist_inertia * TWIST_INERTIA_FACTOR))
    damping = max(max(fluid.bead_frictions) / filaments.bead_mass, fluid.twist_friction / filaments.twist_inertia)
    vibration = 1 / longest_stable_step(math.sqrt((fastest * response).max()), *fluid.polymorph_rates)
    stable = fluid.time_step * max(vibration, 1.5 * damping)
    return math.ceil(max(stable, _LONG_PER_SHORT_SUBSTEPS * fluid.short_substeps) - 1e-9)
