"""What a worker does with one event of a candidate."""

import functools
from collections.abc import Collection
from typing import Any

import pandas as pd

from tumblelab.errors import InputError, SimulationError
from tumblelab.fitting.camera import Camera
from tumblelab.fitting.targets import LONG_RUNS
from tumblelab.fitting.transport import fields
from tumblelab.jobs.plan import measure_reference_period
from tumblelab.jobs.worker import simulate_cell, simulate_event
from tumblelab.settings.loading import change_settings
from tumblelab.settings.schema import Settings
from tumblelab.simulation.measure.events import FAILED, Event
from tumblelab.tracks.transport.simulated import surroundings_of, true_paths

_reference_period = functools.lru_cache(maxsize=64)(measure_reference_period)


def simulate_candidate(
    settings: Settings, base: Settings | None, version: str, camera: Camera | None, sums: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Simulate one event, and return its rows of events.csv. A long run's own row follows those of its tumbles.

    If `base` is given, the event is timed by the bundle period of those settings. `sums` names the columns that
    the targets of transport need.
    """
    if camera or sums or settings.protocol.kind in LONG_RUNS:
        return _long_run(settings, version, camera, sums)
    try:
        if base is not None:
            period = _reference_period(base)
            settings = change_settings(settings, {"protocol.bundle_period": f"{period!r} tau0"})
    except (SimulationError, InputError) as error:
        return [Event(settings.event, reason=str(error)).row()]
    return [simulate_event(settings, version, 1, None)]


def _long_run(settings: Settings, version: str, camera: Camera | None, sums: Collection[str]) -> list[dict[str, Any]]:
    row: dict[str, Any] = simulate_cell(settings, version, 1, None) | {"event": settings.event}
    path, tumbles = row.pop("path", None), row.pop("events", [])
    if row["status"] == FAILED:
        return [row]
    filmed = camera.columns(settings, path, row["bundle_period_tau0"], sums) if camera else {}
    if sums and len(path.time_s) > 1:
        row |= fields(true_paths(settings, path, pd.DataFrame(tumbles), surroundings_of(settings)), False, sums)
    return [*(each | {"event": settings.event, "tumble": number} for number, each in enumerate(tumbles)), row | filmed]
