"""What a worker does with one event or one long run. It needs no files, unless it is given a place for checkpoints."""

import os
import socket
import time
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from tumblelab.errors import InputError, SimulationError
from tumblelab.jobs.long_run import Points, cell_row, extend_path, long_run_row, whole_run
from tumblelab.results.io.checkpoint import CheckpointSchedule, load_checkpoint, save_checkpoint
from tumblelab.results.io.folder import remove_scratch
from tumblelab.settings.schema import Settings
from tumblelab.simulation.measure.encounters import WallZones
from tumblelab.simulation.measure.events import Event
from tumblelab.simulation.plugins.transport import unpack
from tumblelab.simulation.simulation import Simulation
from tumblelab.version import require_same_code


def simulate_event(
    settings: Settings,
    version: str,
    threads: int,
    checkpoint: Path | None,
    permit: Path | None = None,
    plugins: bytes = b"",
) -> dict[str, Any]:
    """The event's row. A fault of the simulation is a row too; one of the machine or its set-up is raised.

    `permit` is a file that the ensemble keeps beside the checkpoint while it runs. A worker that cannot see it does
    not share the folder, and saves nothing. One that sees it go has been left behind, and stops.
    """
    return _simulate(settings, version, threads, checkpoint, permit, plugins, keeps_path=False)


def simulate_cell(
    settings: Settings,
    version: str,
    threads: int,
    checkpoint: Path | None,
    permit: Path | None = None,
    plugins: bytes = b"",
) -> dict[str, Any]:
    """Like `simulate_event`, for a row of cells.csv. Unless it broke down, that also has a "path" and its "events"."""
    found = _simulate(settings, version, threads, checkpoint, permit, plugins, keeps_path=True)
    return found if "path" in found else cell_row(found)


def _simulate(
    settings: Settings,
    version: str,
    threads: int,
    checkpoint: Path | None,
    permit: Path | None,
    plugins: bytes,
    keeps_path: bool,
) -> dict[str, Any]:
    require_same_code(version)
    if permit is not None and not os.access(permit, os.W_OK):
        checkpoint = None
    simulation = None
    try:
        simulation = Simulation(settings, threads, unpack(plugins))
        simulation.plugins.is_checked = True
        points = _run(simulation, checkpoint, permit, keeps_path)
        if keeps_path:
            return long_run_row(simulation, points)
        is_tumble = settings.protocol.kind == "tumble"
        return (simulation.events[0] if is_tumble else simulation.detailed(whole_run(simulation))).row()
    except (SimulationError, ArithmeticError, LinAlgError) as error:
        return Event(settings.event, reason=f"the simulation broke down: {error}").row()
    except InputError as error:
        if simulation is not None or not settings.population.varies:
            raise
        return Event(settings.event, reason=f"the cell that was drawn is refused: {error}").row()
    except Exception as error:
        fault = f"{type(error).__name__}: {error}".rstrip(": .")
        raise SimulationError(
            f"a worker on {socket.gethostname()} failed at event {settings.event}: {fault}"
        ) from error


def _run(simulation: Simulation, checkpoint: Path | None, permit: Path | None, keeps_path: bool) -> Points:
    """To the end."""
    points: Points = []
    if checkpoint is not None:
        remove_scratch(checkpoint)
        if checkpoint.exists():
            points = load_checkpoint(checkpoint, simulation).get("path", [])
    schedule, zones = CheckpointSchedule(simulation), WallZones.of(simulation.settings)
    while not simulation.finished:
        simulation.advance()
        if keeps_path:
            extend_path(points, simulation, zones)
        if checkpoint is not None and schedule.is_due():
            if permit is not None and not permit.exists():
                raise FileNotFoundError("its ensemble has stopped")
            started = time.monotonic()
            save_checkpoint(checkpoint, simulation, {"path": points})
            schedule.saved(started)
    return points
