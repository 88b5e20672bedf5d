"""What a finished search has found: the best candidate, its verdicts, and the values that the targets allow."""

import math
from typing import Any

import numpy as np
from scipy import special

from tumblelab.fitting.emulator import CONFIDENCE
from tumblelab.fitting.problem import Problem
from tumblelab.fitting.record import HELD_OUT, Record
from tumblelab.fitting.search import plausible_points, sobol_points
from tumblelab.fitting.targets import Estimate, Target
from tumblelab.results import verdicts
from tumblelab.settings.listing import label
from tumblelab.settings.measured import MEASURED, beyond_measured, in_measured_unit

MET, NEAR, MISSED = "met", "within its error", "missed"
_WORDS = {verdicts.AGREES: MET, verdicts.UNSURE: NEAR, verdicts.DIFFERS: MISSED}
_UNDETERMINED_FROM = 0.85  # of a range
_UNSEARCHED = 256  # points, which reach both ends of every range and every choice


def findings(record: Record, random: np.random.Generator) -> dict[str, Any]:
    """The best candidate, its verdicts, the plausible ranges and the warnings, under their keys in fit.json."""
    problem, best, emulator = record.problem, record.best(), record.emulator()
    last = record.trials[-1]
    judged = [
        judge_target(target, record.estimate(last if target.held_out and last.stage == HELD_OUT else best, target))
        for target in problem.targets
    ]
    fits = all(verdict["verdict"] != MISSED for verdict in judged if not verdict["held_out"])
    confirmed = record.points([best]) if fits and best else np.empty((0, len(problem.parameters)))
    if emulator:
        points = plausible_points(emulator, confirmed, random)
    else:  # one result rules nothing out
        points = sobol_points(_UNSEARCHED, len(problem.parameters), random).round(2) if len(confirmed) else confirmed
    columns = list(zip(problem.parameters, points.T, strict=True))
    return {
        "fits": fits,
        "best": best.values if best else None,
        "best_candidate": best.number if best else None,
        "misfit": record.misfit(best) if best else None,
        "plausible": {each.key: each.allowed(column) if len(points) else None for each, column in columns},
        "undetermined": [
            each.key for each, column in columns if len(points) and each.fraction_spanned(column) >= _UNDETERMINED_FROM
        ],
        "targets": judged,
        "warnings": measured_warnings(problem, best.values) if best else [],
    }


def measured_warnings(problem: Problem, best: dict[str, Any]) -> list[str]:
    """A sentence for each best value that leaves what has been measured."""
    settings = problem.settings_of(best)
    warnings = []
    for key, value in best.items():
        if beyond := beyond_measured(key, value, settings):
            text, unit = label(value), MEASURED[key].unit
            text += "" if text.endswith(unit) else f" or {in_measured_unit(key, value, settings):.4g} {unit}"
            warnings.append(
                f"The best {key}, {text}, is {beyond}. It may be making up for another setting or the model."
            )
    return warnings


def judge_target(target: Target, estimate: Estimate) -> dict[str, Any]:
    """A target's row in fit.json, with the verdict on `estimate` by the common rule for a range.

    The interval is Student's. A value with too few events for one is judged as if it were exact.
    """
    value, error, events = estimate
    margin = float(special.stdtrit(events - 1, (1 + CONFIDENCE) / 2)) * error
    interval = (value - margin, value + margin) if math.isfinite(margin) else None
    verdict = verdicts.verdict(value, (target.value - target.tolerance, target.value + target.tolerance), interval)
    return {
        "target": target.title,
        "held_out": target.held_out,
        "wanted": target.value,
        "tolerance": target.tolerance,
        "found": value,
        "error": error,
        "low": value - margin,
        "high": value + margin,
        "events": events,
        "verdict": MISSED if math.isnan(value) else _WORDS[verdict],
    }
