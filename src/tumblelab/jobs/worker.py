"""What a worker does with one event or one long run. It needs no files, unless it is given a place for checkpoints."""

import os
import socket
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
    keeps_path: bool = False,
) -> dict[str, Any]:
    """Simulate one event, and return its row of events.csv.

    A simulation that breaks down gives a failed row, but a fault of the machine or its set-up is raised. `version` is
    the caller's `code_identity`, and `plugins` come from `pack`.

    `permit` is a file that the ensemble keeps beside the checkpoint while it runs. A worker that cannot see it does not
    share the folder, and saves nothing. If it disappears, the ensemble has stopped, and so does the worker.
    """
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
        host, fault = socket.gethostname(), f"{type(error).__name__}: {error}".rstrip(": .")
        raise SimulationError(f"a worker on {host} failed at event {settings.event}: {fault}") from error


def simulate_cell(*arguments: Any) -> dict[str, Any]:
    """Simulate a long run with the arguments of `simulate_event`, and return its row of cells.csv.

    Unless the simulation broke down, the row also has its "path" and its "events".
    """
    row = simulate_event(*arguments, keeps_path=True)  # type: ignore[misc]
    return row if "path" in row else cell_row(row)


def _run(simulation: Simulation, checkpoint: Path | None, permit: Path | None, keeps_path: bool) -> Points:
    """Advance a simulation to its end, from its checkpoint if there is one. Return its path, if that is kept."""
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
            schedule.save(save_checkpoint, checkpoint, simulation, {"path": points})
    return points
