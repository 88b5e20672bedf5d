"""Calling the plug-ins of one simulation, and applying the forces and reversals that they ask for."""

import json
import logging
import math
import numbers
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tumblelab.cell.state import FIRST_SLOT
from tumblelab.errors import InputError, SimulationError
from tumblelab.settings.schema import FIELDS
from tumblelab.settings.units import A0_IN_UM
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.simulation.measure.columns import added_columns
from tumblelab.simulation.measure.events import Event
from tumblelab.simulation.plugins import identity
from tumblelab.simulation.plugins.state import changed_attributes, restore_attributes
from tumblelab.simulation.plugins.view import BEADS, FORCE, TORQUE, CellView, SimulationLike

_FASTEST_PULL = {"mpcd": 1.0, "stokes": 10.0}  # a0/τ0, of a sphere as wide as the body. In MPCD sound travels at 1.
_COLUMN = re.compile(r"[^\W\d][\w .()/%°-]{0,59}")
_MOST_COLUMNS, _LONGEST_TEXT = 100, 200


class PluginHost:
    """The plug-ins of one simulation, each with its own view of the cell. Their forces and torques add up."""

    def __init__(self, plugins: Sequence[Any], simulation: SimulationLike) -> None:
        self._plugins, self._simulation = identity.as_plugin_list(plugins), simulation
        self.identities = [identity.identify(plugin) for plugin in self._plugins]
        self._key = RandomKey(simulation.settings.seed, simulation.settings.event)
        self._views = [CellView(simulation, self._key.generator(Purpose.PLUGIN, n)) for n in range(len(self._plugins))]
        self._names = [f"the plug-in {each['name']}" for each in self.identities]
        self._loaded: list[str] = []  # the names of those whose loads are acting
        self._kT_pN_um = simulation.settings.scales.kT_pN_nm / 1000
        self._net_force, self._warned = np.zeros(3), False
        self.has_script = False
        self.accepts_changes = False  # whether `restore` takes a plug-in that has changed since the checkpoint
        self.is_checked = False  # whether the caller has verified the plug-ins, as an ensemble does

    def __bool__(self) -> bool:
        return bool(self._plugins)

    def view_of_script(self) -> CellView:
        """Return the view behind `Simulation.cell`, which is made when it is first asked for."""
        if not self.has_script:
            self._views.append(CellView(self._simulation, self._key.generator(Purpose.SCRIPT)))
            self._names.append("the script")
            self.has_script = True
        return self._views[-1]

    def forget_script_loads(self) -> None:
        if self.has_script:
            self._views[-1]._loads.fill(0)

    def act(self) -> None:
        for plugin, view, name in zip(self._plugins, self._views, self._names, strict=False):
            if method := getattr(plugin, "act", None):
                view._loads.fill(0)
                _call(method, view, name)

    def measure(self, event: Event) -> None:
        """Add the columns that the plug-ins measure to a tumble's row."""
        taken = {*event.row(), *added_columns(self._simulation.settings), *FIELDS}
        for plugin, view, name in zip(self._plugins, self._views, self._names, strict=False):
            if method := getattr(plugin, "measure", None):
                columns = _columns(_call(method, view, name), taken, name)
                event.measured |= columns
                taken |= columns.keys()

    def reversed_motors(self) -> list[int]:
        return sorted({motor for view in self._views for motor in view._reversed.nonzero()[0].tolist()})

    def blame(self) -> str:
        """Name the plug-ins that are pushing, as a possible cause of a breakdown. It is empty if none is."""
        return f"The loads of {' and '.join(self._loaded)} may be the cause" if self._loaded else ""

    def apply_loads(self) -> Array | None:
        """Put the views' forces and torques on the cell, in MPCD units.

        Returns their net force, or None if there have been none since the last call.
        """
        loaded = [(name, view._loads) for name, view in zip(self._names, self._views, strict=True) if view._loads.any()]
        if not loaded and not self._loaded:
            return None
        cell, self._loaded = self._simulation.parts, [name for name, _ in loaded]
        total = sum((self._within_limits(*each) for each in loaded), np.zeros_like(self._views[0]._loads))
        on_beads = total[BEADS] * (A0_IN_UM / self._kT_pN_um)
        cell.applied.body_force[:] = total[FORCE] * (A0_IN_UM / self._kT_pN_um)
        cell.applied.body_torque[:] = total[TORQUE] / self._kT_pN_um
        self._net_force = cell.applied.body_force + on_beads.sum(axis=0)
        if (on_anchors := on_beads[cell.motors.slot - FIRST_SLOT]).any():  # an anchor is part of the body
            arms = cell.filaments.position[:, cell.motors.slot].T - cell.body.position
            cell.applied.body_force[:] += on_anchors.sum(axis=0)
            cell.applied.body_torque[:] += np.cross(arms, on_anchors).sum(axis=0)
            on_beads[cell.motors.slot - FIRST_SLOT] = 0
        cell.applied.force[:, FIRST_SLOT : FIRST_SLOT + len(on_beads)] = on_beads.T
        return self._net_force

    def _within_limits(self, name: str, loads: Array) -> Array:
        """Return the loads, or raise SimulationError if they are not finite or too large for the fluid."""
        settings = self._simulation.settings
        radius, speed = settings.body.width / 2, _FASTEST_PULL[settings.fluid.kind]
        force = 6 * math.pi * settings.stokes.viscosity * radius * speed * self._kT_pN_um / A0_IN_UM
        torque = 4 / 3 * force * radius * A0_IN_UM
        for what, values, most, unit in [
            ("body_force_pN", loads[FORCE], force, "pN"),
            ("body_torque_pN_um", loads[TORQUE], torque, "pN µm"),
            ("bead_forces_pN", loads[BEADS], force, "pN"),
            ("bead_forces_pN in all", loads[BEADS].sum(axis=0), force, "pN"),
        ]:
            if not (largest := abs(values).max(initial=0)) <= most:
                problem = f"{largest:.3g} {unit}, above the limit of {most:.0f} {unit} for this cell and fluid"
                raise SimulationError(f"{name} set {what} to {problem if largest < math.inf else 'a non-finite value'}")
        return loads

    def state(self) -> tuple[list[dict[str, Any]], dict[str, Array]]:
        """Return what a checkpoint keeps of the plug-ins: plain values for JSON, and arrays."""
        saved = []
        for plugin, view, first in zip(self._plugins, self._views, self.identities, strict=False):
            changes, lost = changed_attributes(plugin, first["attributes"])
            if lost and not self._warned:
                logging.getLogger(__name__).warning("This run could not be resumed: %s", _lost(first["name"], lost))
                self._warned = True
            own = {"random": json.dumps(view.random.bit_generator.state), "reversed": view._reversed.tolist()}
            later = identity.changes_since_start(plugin, first)
            saved.append({"identity": dict(first), "changes": changes, "lost": lost, "later": later, **own})
        loads = {f"loads{number}": view._loads for number, view in enumerate(self._views)}
        return saved, {"net_force": self._net_force, **self._simulation.parts.applied._asdict(), **loads}

    def restore(self, saved: Sequence[Mapping[str, Any]], arrays: Callable[[str], Array], recorded: float) -> Array:
        """Take on a saved `state`, and return the net force of its loads. `recorded` is its time, in τ0."""
        identity.require_names([each["identity"] for each in saved], self._plugins)
        for each in saved:
            if each["lost"]:
                raise InputError(f"{_lost(each['identity']['name'], each['lost'])} Start the run again.")
        pairs = zip(self._plugins, saved, strict=True)
        identities = self.identities if self.is_checked else [self._verify(*pair, recorded) for pair in pairs]
        for number, (plugin, view, each) in enumerate(zip(self._plugins, self._views, saved, strict=False)):
            restore_attributes(plugin, each["changes"])
            view.random.bit_generator.state = json.loads(each["random"])
            view._reversed[:], view._loads[:] = each["reversed"], arrays(f"loads{number}")
        if saved:
            for name, array in self._simulation.parts.applied._asdict().items():
                array[...] = arrays(name)
            self._loaded = [name for name, view in zip(self._names, self._views, strict=True) if view._loads.any()]
            self.identities, self._net_force = identities, arrays("net_force")
        return self._net_force

    def _verify(self, plugin: Any, saved: Mapping[str, Any], recorded: float) -> identity.Identity:
        later, when = saved.get("later", {}), {"recorded_tau0": recorded}
        found = identity.verify(saved["identity"], plugin, self.accepts_changes, when, saved["changes"], later)
        parts, restored = identity.fingerprint_of(plugin).parts, {f"self.{path}" for path in saved["changes"]}
        if unsaved := [label for label in later if label not in restored and later[label] != parts.get(label)]:
            logging.getLogger(__name__).warning(
                "The plug-in %s had changed %s, which a checkpoint does not save. If it acts on that, this run "
                "will differ from an unbroken one.",
                found["name"],
                ", ".join(unsaved),
            )
        return found


def _lost(name: str, attributes: list[str]) -> str:
    return (
        f"the plug-in {name} changes {', '.join(attributes)}, which cannot be saved. "
        "Keep its state in numbers, text, NumPy arrays, and lists and dictionaries of them."
    )


def _call(method: Callable[[CellView], Any], view: CellView, name: str) -> Any:
    """Call a plug-in's method. Whatever it raises becomes a SimulationError that names the plug-in and the line."""
    try:
        return method(view)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        place = f", at line {frames[0].lineno} of {Path(frames[0].filename).name}" if frames else ""
        message = " ".join(str(error).split())[:_LONGEST_TEXT]
        raise SimulationError(f"{name} raised {type(error).__name__}: {message}{place}") from error


def _columns(measured: Any, taken: set[str], name: str) -> dict[str, Any]:
    """Check what a plug-in's `measure` has returned, and convert it to cells of a table."""
    if measured is None:
        return {}
    if not isinstance(measured, Mapping) or len(measured) > _MOST_COLUMNS:
        raise SimulationError(f"{name} must return a dictionary of up to {_MOST_COLUMNS} columns from measure")
    for column in measured:
        if not isinstance(column, str) or not _COLUMN.fullmatch(column) or column in taken:
            raise SimulationError(f"{name} measures {column!r:.70}, which is taken, or is not a name like x_um")
    return {column: _entry(value, column, name) for column, value in measured.items()}


def _entry(value: Any, column: str, name: str) -> Any:
    value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
    if value is None or isinstance(value, bool | int):
        return value
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, str) and len(value) <= _LONGEST_TEXT and value.isprintable():
        return value
    raise SimulationError(
        f"{name} measures {column} as {type(value).__name__}, not as a number or a short line of text"
    )
