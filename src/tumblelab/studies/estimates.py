"""How a table's cell shows an estimate: the value, and its 95% interval in brackets."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tumblelab.results.statistics import interval, share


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
