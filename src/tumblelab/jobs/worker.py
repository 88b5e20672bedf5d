"""What a worker does with one event. It needs no files, unless it is given a place for checkpoints."""

import os
import socket
import time
from importlib import metadata
from pathlib import Path
from typing import Any

from numpy.linalg import LinAlgError

from tumblelab.errors import InputError, SimulationError
from tumblelab.results.checkpoint import CheckpointSchedule, load_checkpoint, save_checkpoint
from tumblelab.results.folder import remove_scratch
from tumblelab.settings.schema import Settings
from tumblelab.simulation.events import FAILED, RAN, Event
from tumblelab.simulation.plugins.transport import unpack
from tumblelab.simulation.stepping import Simulation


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
    if metadata.version("tumblelab") != version:
        raise InputError(f"a worker has tumblelab {metadata.version('tumblelab')}, not {version}. Install the same.")
    if permit is not None and not os.access(permit, os.W_OK):
        checkpoint = None
    try:
        simulation = Simulation(settings, threads, unpack(plugins))
        if checkpoint is None:
            simulation.run()
        else:
            _run_with_checkpoints(simulation, checkpoint, permit)
        return (simulation.events[0] if settings.protocol.kind == "tumble" else _whole_run(simulation)).row()
    except (SimulationError, ArithmeticError, LinAlgError) as error:
        return Event(settings.event, reason=f"the simulation broke down: {error}").row()
    except InputError:
        raise
    except Exception as error:
        fault = f"{type(error).__name__}: {error}".rstrip(": .")
        raise SimulationError(
            f"a worker on {socket.gethostname()} failed at event {settings.event}: {fault}"
        ) from error


def _whole_run(simulation: Simulation) -> Event:
    run = simulation.run_averages
    return Event(
        simulation.settings.event,
        status=FAILED if simulation.failure else RAN,
        bundled=simulation.bundling_time is not None,
        bundle_period_tau0=run.bundle_period,
        body_period_tau0=run.body_period,
        speed_a0_per_tau0=run.speed,
        height_a0=run.height,
        reason=simulation.failure or "",
    )


def _run_with_checkpoints(simulation: Simulation, checkpoint: Path, permit: Path | None) -> None:
    remove_scratch(checkpoint)
    if checkpoint.exists():
        load_checkpoint(checkpoint, simulation)
    schedule = CheckpointSchedule(simulation)
    while not simulation.finished:
        simulation.advance()
        if schedule.is_due():
            if permit is not None and not permit.exists():
                raise FileNotFoundError("its ensemble has stopped")
            started = time.monotonic()
            save_checkpoint(checkpoint, simulation, {})
            schedule.saved(started)
