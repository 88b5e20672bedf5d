"""The cell as a plug-in sees it: in laboratory units, with a row for each bead."""

import math
from typing import Any, Protocol

import numpy as np

from tumblelab.cell.state import FIRST_SLOT, Cell, flagellum_slots
from tumblelab.settings.schema import Settings
from tumblelab.settings.units import A0_IN_UM
from tumblelab.signalling.pathway import Signal
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.sampling import Sample

FORCE, TORQUE, BEADS = 0, 1, slice(2, None)  # rows of the loads


class SimulationLike(Protocol):
    """The part of a `Simulation` that plug-ins need. Importing the class itself would close a circle."""

    settings: Settings
    parts: Cell

    @property
    def time(self) -> float: ...

    @property
    def tumbling(self) -> bool: ...

    @property
    def signal(self) -> Signal | None: ...

    def look(self) -> Sample: ...


def _read_only(array: Array) -> Array:
    """Make a read-only copy, so that a change which would have no effect raises an error."""
    copy = np.array(array, float)
    copy.flags.writeable = False
    return copy


def _settable(name: str, rows: int | slice, doc: str) -> Any:
    """Make a property that reads and writes these rows of the view's array `name`."""

    def write(view: "CellView", value: Any) -> None:
        getattr(view, name)[rows] = value

    return property(lambda view: getattr(view, name)[rows], write, doc=doc)


def _of_signal(name: str, doc: str) -> Any:
    """Make a property that reads one part of the signal."""
    return property(lambda view: getattr(view._simulation.signal, name, math.nan), doc=f"{doc} NaN without a pathway.")


class CellView:
    """The simulated cell as a plug-in sees it, in laboratory units.

    A plug-in's methods ``act(cell)`` and ``measure(cell)`` get one, and `Simulation.cell` is one. See :doc:`/plugins`.
    Vectors are NumPy arrays in the laboratory's axes.

    You can set `body_force_pN`, `body_torque_pN_um`, `bead_forces_pN` and `motor_reversed`. The rest is read-only.
    Forces and torques are zero at each call of ``act``, and hold until the next. Those of several plug-ins add up. A
    motor's flag stays as it was last set, and the motor is reversed while the protocol or any plug-in says so.

    Attributes
    ----------
    random : numpy.random.Generator
        This plug-in's own random numbers. They follow from the seed and the event, so a run that uses them can be
        repeated and resumed.

    Examples
    --------
    An optical trap of 20 pN/µm, centred on where the recording starts:

    >>> import tumblelab
    >>> class Trap:
    ...     centre = None
    ...     def act(self, cell):
    ...         if self.centre is None:
    ...             self.centre = cell.body_position_um
    ...         cell.body_force_pN = -20 * (cell.body_position_um - self.centre)
    >>> brief = {"protocol.duration": "0.1 s", "output.report": False}
    >>> settings = tumblelab.load_settings(preset="e-coli", overrides=brief)
    >>> position_um = tumblelab.run(settings, "trapped", plugins=[Trap()]).path().position_um
    >>> float(abs(position_um - position_um[0]).max()) < 0.2
    True
    """

    __slots__ = ("_loads", "_reversed", "_simulation", "random")

    body_force_pN = _settable("_loads", FORCE, "Set this to push the body's centre: shape (3,), in pN.")
    body_torque_pN_um = _settable("_loads", TORQUE, "Set this to turn the body: shape (3,), in pN µm.")
    bead_forces_pN = _settable("_loads", BEADS, "Set this to push the beads: shaped like `beads_um`, in pN.")
    motor_reversed = _settable("_reversed", slice(None), "Set these flags, one per flagellum, to reverse motors.")
    attractant_uM = _of_signal("attractant_uM", "The attractant that the cell last sensed, in µM.")
    activity = _of_signal("activity", "The receptors' activity, from 0 to 1.")
    methylation = _of_signal("methylation", "Their methylation, from 0 to 4.")
    chey_p = _of_signal("chey_p", "CheY-P over that of an adapted wild type.")

    def __init__(self, simulation: SimulationLike, random: np.random.Generator) -> None:
        flagella = simulation.settings.flagella
        self._simulation, self.random = simulation, random
        self._loads, self._reversed = np.zeros((2 + sum(flagella.bead_counts), 3)), np.zeros(flagella.count, bool)

    @property
    def time_s(self) -> float:
        """The time since the present phase began, in s. Plug-ins are called only in the phase of recording."""
        return self._simulation.time * self._simulation.settings.scales.tau0_s

    @property
    def body_position_um(self) -> Array:
        """The body's centre: shape (3,), in µm. It does not jump at the edge of a periodic box."""
        cell = self._simulation.parts
        return _read_only((cell.origin + cell.body.position) * A0_IN_UM)

    @property
    def orientation(self) -> Array:
        """The unit vector from the centre of the flagella to that of the body, of shape (3,)."""
        return _read_only(self._simulation.look().orientation)

    @property
    def body_axis(self) -> Array:
        """The unit vector along the body that points forwards, of shape (3,)."""
        return _read_only(self._simulation.look().body_axes[:, 2])

    @property
    def beads_um(self) -> Array:
        """The beads' positions: shape (beads, 3), in µm. Each flagellum follows in turn, from anchor to tip."""
        cell = self._simulation.parts
        return _read_only(
            (cell.filaments.position[:, FIRST_SLOT:][:, : len(self._loads) - 2].T + cell.origin) * A0_IN_UM
        )

    @property
    def flagella(self) -> list[slice]:
        """A slice for each flagellum, which picks its rows of `beads_um` and `bead_forces_pN`."""
        return [
            slice(each.start - FIRST_SLOT, each.stop - FIRST_SLOT) for each in flagellum_slots(self._simulation.parts)
        ]

    @property
    def tumbling(self) -> bool:
        """Whether a tumble is under way: from the reversal of any motor until the cell has rebundled."""
        return self._simulation.tumbling
