"""Whether a simulation fits into this machine."""

import contextlib
import math
from collections.abc import Iterator

import psutil

from tumblelab.errors import InputError
from tumblelab.machine import control_groups
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import FLUID_DENSITY

# Particles with 4% of spare room, the cell's motion, and its sums. With few threads, a large box needs fewer sums.
_MPCD_BYTES_PER_CELL = 12.5 * FLUID_DENSITY + 32 + 64
_INTERPRETER_BYTES = 400e6
# A cgroup's limit, its use, and the prefix of the figures in memory.stat that include the groups below it.
_CGROUP_FILES = ("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_")


def memory_needed(settings: Settings) -> float:
    """In bytes, for one simulation."""
    cells = math.prod(settings.fluid.box) if settings.fluid.kind == "mpcd" else 0
    return cells * _MPCD_BYTES_PER_CELL + _INTERPRETER_BYTES


def free_memory() -> float:
    """In bytes: what the machine has free, or less if a container or a batch job has a limit."""
    return float(min([psutil.virtual_memory().available, *_left_under_limits()]))


def _left_under_limits() -> Iterator[int]:
    for group in control_groups("memory"):
        for limit_file, use_file, prefix in _CGROUP_FILES:
            with contextlib.suppress(OSError, ValueError):  # the other version's files, or "max" for no limit
                limit, used = int((group / limit_file).read_text()), 0
                with contextlib.suppress(OSError, ValueError, KeyError):
                    figures = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
                    # The system gives up cached files before it kills a process.
                    cached = int(figures[f"{prefix}active_file"]) + int(figures[f"{prefix}inactive_file"])
                    used = int((group / use_file).read_text()) - cached
                yield max(limit - used, 0)


def check_memory(settings: Settings) -> None:
    """Apart from the other checks, because stored settings must load on any machine."""
    needed, free = memory_needed(settings), free_memory()
    if settings.fluid.kind == "mpcd" and needed > free:
        side = math.floor((max(free - _INTERPRETER_BYTES, 0) / _MPCD_BYTES_PER_CELL) ** (1 / 3))
        raise InputError(
            f"fluid.box needs {needed / 1e9:.1f} GB of memory in the MPCD fluid, and {free / 1e9:.1f} GB are free. "
            f"Use at most {side} a0 per side."
        )
