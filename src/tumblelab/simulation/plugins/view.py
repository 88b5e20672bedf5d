"""The cell as a plug-in sees it: in laboratory units, with a row for each bead."""

from typing import Any, Protocol

import numpy as np

from tumblelab.cell.state import FIRST_SLOT, Cell, flagellum_slots
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.sampling import Sample

FORCE, TORQUE, BEADS = 0, 1, slice(2, None)  # rows of the loads


class Stage(Protocol):
    """What is needed of a simulation."""

    settings: Settings
    parts: Cell

    @property
    def time(self) -> float: ...

    @property
    def tumbling(self) -> bool: ...

    def look(self) -> Sample: ...


def _shown(array: Array) -> Array:
    """A copy, which refuses a change that would have no effect."""
    copy = np.array(array, float)
    copy.flags.writeable = False
    return copy


def _taken(name: str, rows: int | slice, about: str) -> Any:
    def write(view: "CellView", value: Any) -> None:
        getattr(view, name)[rows] = value

    return property(lambda view: getattr(view, name)[rows], write, doc=about)


class CellView:
    """Loads are zero at each sampling time, and hold until the next. A motor stays as it was last set."""

    __slots__ = ("_loads", "_reversed", "_stage", "random")

    body_force_pN = _taken("_loads", FORCE, "(3,), on the body's centre.")
    body_torque_pN_um = _taken("_loads", TORQUE, "(3,), on the body.")
    bead_forces_pN = _taken("_loads", BEADS, "(beads, 3), on `beads_um`.")
    motor_reversed = _taken("_reversed", slice(None), "(flagella,). A motor reverses if anyone sets its flag.")

    def __init__(self, stage: Stage, random: np.random.Generator) -> None:
        flagella = stage.settings.flagella
        self._stage, self.random = stage, random
        self._loads, self._reversed = np.zeros((2 + sum(flagella.bead_counts), 3)), np.zeros(flagella.count, bool)

    @property
    def time_s(self) -> float:
        """Since the present phase began. Plug-ins see only the recording."""
        return self._stage.time * self._stage.settings.scales.tau0_s

    @property
    def body_position_um(self) -> Array:
        cell = self._stage.parts
        return _shown((cell.origin + cell.body.position) * A0_IN_UM)

    @property
    def orientation(self) -> Array:
        """The unit vector from the flagella's centre to the body's."""
        return _shown(self._stage.look().orientation)

    @property
    def body_axis(self) -> Array:
        """The unit vector along the body, forwards."""
        return _shown(self._stage.look().body_axes[:, 2])

    @property
    def beads_um(self) -> Array:
        """(beads, 3): each flagellum in turn, from anchor to tip."""
        cell = self._stage.parts
        return _shown((cell.filaments.position[:, FIRST_SLOT:][:, : len(self._loads) - 2].T + cell.origin) * A0_IN_UM)

    @property
    def flagella(self) -> list[slice]:
        """The rows of each flagellum's beads."""
        return [slice(each.start - FIRST_SLOT, each.stop - FIRST_SLOT) for each in flagellum_slots(self._stage.parts)]

    @property
    def tumbling(self) -> bool:
        """From anyone's reversal until the cell has rebundled."""
        return self._stage.tumbling
