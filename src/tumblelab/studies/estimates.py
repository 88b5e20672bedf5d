"""How a table's cell shows an estimate: the value, and its 95% interval in brackets."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tumblelab.results.statistics import interval, share
from tumblelab.simd.memory import Array
from tumblelab.simulation.events import REBUNDLED


def with_bounds(value: float, bounds: list[float] | None, form: str) -> str:
    return form.format(value) + (f" [{form.format(bounds[0])}, {form.format(bounds[1])}]" if bounds else "")


def estimate(column: Any, form: str, statistic: Callable[..., Any] = np.mean) -> str:
    values = pd.Series(column).dropna().to_numpy(float)
    if len(values) < (1 if statistic is np.mean else 2):
        return "–"
    return with_bounds(float(statistic(values)), interval(values, statistic), form)


def percentage(flags: Any) -> str:
    found = share(flags)
    return with_bounds(found["fraction"], found["interval"], "{:.0%}") if found else "–"


def rebundled_count(events: pd.DataFrame) -> str:
    return f"{(events['status'] == REBUNDLED).sum()} of {len(events)}"


def error_bars(samples: Sequence[Array]) -> tuple[Array, Array]:
    """Each sample's mean, and how far its interval reaches below and above that."""
    means = np.array([sample.mean() if len(sample) else math.nan for sample in samples])
    bounds = np.transpose([interval(sample) or [mean] * 2 for sample, mean in zip(samples, means, strict=True)])
    return means, abs(bounds - means)
