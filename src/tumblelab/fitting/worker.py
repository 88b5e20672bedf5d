"""What a worker does with one event of a candidate."""

import functools
from typing import Any

from tumblelab.errors import InputError, SimulationError
from tumblelab.jobs.plan import measure_reference_period
from tumblelab.jobs.worker import simulate_event
from tumblelab.settings.loading import change_settings
from tumblelab.settings.schema import Settings
from tumblelab.simulation.events import Event

_reference_period = functools.lru_cache(maxsize=64)(measure_reference_period)


def simulate_candidate(settings: Settings, base: Settings | None, version: str) -> dict[str, Any]:
    """The event's row. With a `base`, its τ_b is the clock, as in a sweep."""
    try:
        if base is not None:
            period = _reference_period(base)
            settings = change_settings(settings, {"protocol.bundle_period": f"{period!r} tau0"})
    except (SimulationError, InputError) as error:
        return Event(settings.event, reason=str(error)).row()
    return simulate_event(settings, version, 1, None)
