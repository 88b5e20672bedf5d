"""A figure of an ensemble of cells as a row of the scorecard: its interval, and its verdict."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from tumblelab.results.bootstrap import FEWEST_TO_RESAMPLE, bootstrap, middle_95
from tumblelab.results.formatting import with_interval
from tumblelab.simd.memory import Array
from tumblelab.studies.estimates import Row, judged_row

_RESAMPLES = 500

Columns = dict[str, Array]
_Statistic = Callable[[Columns], Any]
Rows = Iterator[Row]


def resampled(table: pd.DataFrame, statistic: _Statistic, method: str = "linear") -> tuple[float, list[float] | None]:
    """Return a statistic of a table, and its 95% interval from resampling whole cells. `method` is NumPy's."""
    members = list(table.groupby("cell").indices.values())
    columns = {str(label): column.to_numpy(float) for label, column in table.select_dtypes(["number", "bool"]).items()}

    def of_cells(cells: Array) -> float:
        rows = np.concatenate([members[int(each)] for each in cells])
        return float(statistic({label: column[rows] for label, column in columns.items()}))

    with warnings.catch_warnings(action="ignore"):  # the table may lack a kind of cell
        value = statistic(columns)
    if len(members) < FEWEST_TO_RESAMPLE or math.isnan(value):
        return value, None
    cells = np.arange(len(members))
    values = bootstrap(lambda drawn: np.apply_along_axis(of_cells, -1, drawn), cells, resamples=_RESAMPLES)
    return value, middle_95(values, method)


def judged(name: str, real: str, table: pd.DataFrame, statistic: _Statistic, form: str) -> Rows:
    value, bounds = resampled(table, statistic)
    if bounds and math.isfinite(value):
        yield judged_row(name, real, with_interval(value, bounds, form), len(table))


def mean_of(column: str) -> _Statistic:
    return lambda rows: np.nanmean(rows[column])


def ratio_of(above: str, below: str) -> _Statistic:
    return lambda rows: rows[above].sum() / rows[below].sum()
