"""What a finished search has found: the best candidate, its verdicts, and the values that the targets allow."""

import math
from typing import Any

import numpy as np

from tumblelab.fitting import search
from tumblelab.fitting.record import HELD_OUT, Record, Trial
from tumblelab.fitting.targets import Target

MET, NEAR, MISSED = "met", "within its error", "missed"
_UNDETERMINED_FROM = 0.85  # of a range


def findings(record: Record, random: np.random.Generator) -> dict[str, Any]:
    """The top of fit.json, which docs/fitting.md describes."""
    problem, best, emulator = record.problem, record.best(), record.emulator()
    last = record.trials[-1]
    verdicts = [
        _verdict(record, last if target.held_out and last.stage == HELD_OUT else best, target)
        for target in problem.targets
    ]
    fits = all(verdict["verdict"] != MISSED for verdict in verdicts if not verdict["held_out"])
    points = search.plausible_points(emulator, random) if emulator else np.empty((0, len(problem.axes)))
    if fits and best:
        points = np.vstack([points, record.points([best])])
    columns = list(zip(problem.axes, points.T, strict=True))
    return {
        "fits": fits,
        "best": best.values if best else None,
        "best_candidate": best.number if best else None,
        "misfit": record.misfit(best) if best else None,
        "plausible": {axis.key: axis.allowed(places) if len(places) else None for axis, places in columns},
        "undetermined": [
            axis.key for axis, places in columns if len(places) and axis.coverage(places) >= _UNDETERMINED_FROM
        ],
        "targets": verdicts,
    }


def _verdict(record: Record, trial: Trial | None, target: Target) -> dict[str, Any]:
    value, error, events = record.estimate(trial, target) if trial else (math.nan, math.nan, 0)
    beyond = abs(value - target.value) - target.tolerance
    return {
        "target": target.title,
        "held_out": target.held_out,
        "wanted": target.value,
        "tolerance": target.tolerance,
        "found": value,
        "error": error,
        "events": events,
        "verdict": MET if beyond <= 0 else NEAR if beyond <= 2 * error else MISSED,
    }
