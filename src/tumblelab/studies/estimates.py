"""How a table shows an estimate: the value, its 95% interval in brackets, and its verdict."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tumblelab.results.bootstrap import interval
from tumblelab.results.formatting import with_interval
from tumblelab.results.statistics import proportion
from tumblelab.results.verdicts import UNSURE, verdict
from tumblelab.simd.memory import Array
from tumblelab.simulation.measure.events import REBUNDLED

NO_VERDICT = "–"
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")


class Row(NamedTuple):
    observable: str
    paper: str  # or any other reference
    ours: str  # with its 95% interval
    events: int
    verdict: str

    def unjudged(self) -> "Row":
        """For a row that was thought of after the results were seen."""
        return self._replace(verdict=NO_VERDICT)


def judged_row(observable: str, reference: str, ours: str, events: int) -> Row:
    """A row whose verdict is read from its own text, so that the two cannot disagree.

    The `reference` has a value, "A to B", "A or more" or "A or less", perhaps among words. Words alone get no verdict.
    """
    theirs, found = ([float(each) for each in _NUMBER.findall(text)] for text in (reference, ours))
    theirs = [-math.inf] * reference.endswith("or less") + theirs + [math.inf] * reference.endswith("or more")
    if not theirs:
        outcome = NO_VERDICT
    elif len(found) < 3:  # too few events for an interval
        outcome = UNSURE
    else:
        outcome = verdict(found[0], theirs[0] if len(theirs) == 1 else (theirs[0], theirs[1]), found[1:])
    return Row(observable, reference, ours, events, outcome)


def estimate(column: Any, form: str, statistic: Callable[..., Any] = np.mean) -> str:
    values = pd.Series(column).dropna().to_numpy(float)
    if len(values) < (1 if statistic is np.mean else 2):
        return "–"
    return with_interval(float(statistic(values)), interval(values, statistic), form)


def percentage(flags: Any) -> str:
    found = proportion(flags)
    return with_interval(found["fraction"], found["interval"], "{:.0%}") if found else "–"


def rebundled_count(events: pd.DataFrame) -> str:
    return f"{(events['status'] == REBUNDLED).sum()} of {len(events)}"


def error_bars(samples: Sequence[Array]) -> tuple[Array, Array]:
    """Each sample's mean, and how far its interval reaches below and above that."""
    means = np.array([sample.mean() if len(sample) else math.nan for sample in samples])
    bounds = np.transpose([interval(sample) or [mean] * 2 for sample, mean in zip(samples, means, strict=True)])
    return means, abs(bounds - means)
