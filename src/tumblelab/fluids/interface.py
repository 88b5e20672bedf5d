"""What a simulation needs from a fluid. A fluid is made around one cell, and moves it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from tumblelab.geometry import Shape
from tumblelab.simd.memory import Array


class Lattice(NamedTuple):
    """Points in space, numbered with the first axis running fastest."""

    first: Array  # the position of point 0
    axes: Array  # (3, 3): a unit vector in each row
    spacing: float
    shape: tuple[int, int, int]

    def points(self) -> Array:
        """(3, points)."""
        return self.first[:, None] + self.axes.T * self.spacing @ np.indices(self.shape[::-1]).reshape(3, -1)[::-1]


class Flow(NamedTuple):
    """What is imposed along +x."""

    kind: str = "none"  # or "shear", or "poiseuille"
    shear_rate: float = 0.0


class Fluid(Protocol):
    time_step: float
    solids: Shape

    def advance(self, steps: int) -> tuple[int, int]:
        """Advance cell and fluid by `steps`, or until the cell fails. Returns the steps taken and its status."""
        ...

    def hold_against(self, force: Array) -> None:
        """Learn the net outside force on the cell, which must not set all of the fluid moving."""
        ...

    def diagnostics(self) -> dict[str, float]:
        """Quantities by which to check the fluid, such as its temperature."""
        ...

    def accumulators(self) -> dict[str, Array]:
        """Integrals over time that the fluid adds to, and that its owner clears and saves.

        "moment" is that of Σ r ⊗ f over the forces f of the cell on the fluid, with r from the body's centre.
        It is kept only if the fluid was made to keep it.
        """
        ...

    def sample_flow(self, lattice: Lattice) -> Array:
        """(4, points): the velocity times a weight, and that weight, which is 1 in the open fluid and 0 in a solid."""
        ...

    def state(self) -> dict[str, Array]:
        """All that has changed since the fluid was made, random streams included."""
        ...

    def restore(self, saved: Callable[[str], Array]) -> None:
        """Take on a `state`, asking for one array at a time, so that two copies never fill the memory."""
        ...
