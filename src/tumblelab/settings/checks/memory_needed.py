"""Whether a simulation fits into this machine."""

import math

from tumblelab.errors import InputError
from tumblelab.machine import free_memory
from tumblelab.settings.schema import Settings
from tumblelab.settings.solids import plan_of
from tumblelab.settings.units import FLUID_DENSITY
from tumblelab.signalling.diffusion import bytes_to_solve

# Particles with 4% of spare room, the cell's motion, and its sums. With few threads, a large box needs fewer sums.
_MPCD_BYTES_PER_CELL = 12.5 * FLUID_DENSITY + 32 + 64
_INTERPRETER_BYTES = 400e6


def memory_needed(settings: Settings) -> float:
    """The bytes that one simulation needs."""
    cells = math.prod(settings.fluid.box) if settings.fluid.kind == "mpcd" else 0
    return cells * _MPCD_BYTES_PER_CELL + _attractant_bytes(settings) + _INTERPRETER_BYTES


def _attractant_bytes(settings: Settings) -> float:
    plan = plan_of(settings)
    return bytes_to_solve(plan) if plan and settings.attractant.kind == "diffusion" else 0.0


def check_memory(settings: Settings) -> None:
    """Refuse what is beyond the free memory. Loading does not, so that stored settings open on any machine."""
    needed, free = memory_needed(settings), free_memory()
    if (solving := _attractant_bytes(settings)) > free:
        raise InputError(
            f'attractant.kind = "diffusion" needs {solving / 1e9:.2g} GB of memory for this chip, and '
            f"{free / 1e9:.2g} GB are free. Draw it with larger pixels, or crop it."
        )
    if settings.fluid.kind == "mpcd" and needed > free:
        side = math.floor((max(free - _INTERPRETER_BYTES, 0) / _MPCD_BYTES_PER_CELL) ** (1 / 3))
        raise InputError(
            f"fluid.box needs {needed / 1e9:.1f} GB of memory in the MPCD fluid, and {free / 1e9:.1f} GB are free. "
            f"Use at most {side} a0 per side."
        )
