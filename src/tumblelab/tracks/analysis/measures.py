"""The few numbers that say how cells swim, with errors that treat each track as one piece of evidence.

Each is pooled from a table with a row per swimmer, so it can be had again from that table alone.
"""

import math

import numpy as np
import pandas as pd

from tumblelab.results.bootstrap import bootstrap, middle_95
from tumblelab.results.readings import Measure, Reading
from tumblelab.simd.memory import Array

SWIMMER_COLUMNS = ["running_s", "speed_um_per_s", "watched_s", "tumbles", "angle_deg", "angle_sd_deg", "tumble_time_s"]
_RESAMPLES, _MOST_UNITS = 1000, 1000


SPEED, TUMBLE_RATE = "speed", "tumble_rate"
MEASURES = {
    SPEED: Measure("speed in runs", " µm/s", "swims more slowly", "swims faster"),
    TUMBLE_RATE: Measure("tumble rate", " /s", "tumbles less often", "tumbles more often"),
    "angle": Measure("mean angle", "°", "turns by less", "turns by more"),
    "angle_sd": Measure("s.d. of the angle", "°", "has more uniform angles", "has more varied angles"),
    "tumble_time": Measure("mean tumble time", " s", "tumbles more briefly", "tumbles for longer"),
}


def _sums(swimmers: pd.DataFrame, name: str) -> Array:
    """A row for each track that has a part in the measure: its weight, and what else adds up over tracks."""
    column = dict(zip(SWIMMER_COLUMNS, np.nan_to_num(swimmers[SWIMMER_COLUMNS].to_numpy(float)).T, strict=True))
    tumbles, angle = column["tumbles"], column["angle_deg"]
    parts = {
        SPEED: [column["running_s"], column["running_s"] * column["speed_um_per_s"]],
        TUMBLE_RATE: [column["watched_s"], tumbles],
        "angle": [tumbles, tumbles * angle],
        "angle_sd": [tumbles, tumbles * angle, tumbles * angle**2 + (tumbles - 1) * column["angle_sd_deg"] ** 2],
        "tumble_time": [tumbles, tumbles * column["tumble_time_s"]],
    }[name]
    return np.transpose(parts)[parts[0] > 0]


def _pooled(totals: Array) -> Array:
    """The mean from two sums along the last axis, or the standard deviation from three."""
    weight, first, *second = np.moveaxis(totals, -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        if not second:
            return np.asarray(first / weight)
        return np.where(weight > 1, np.sqrt(np.maximum(second[0] - first**2 / weight, 0) / (weight - 1)), np.nan)


def _resampled(sums: Array, count: int | None = None) -> Array:
    """Return the measure for many resamples of the rows of sums, of all or of only `count` rows."""
    return bootstrap(lambda drawn: _pooled(drawn[..., :count].sum(axis=-1).T), sums.T, resamples=_RESAMPLES)


def resample(sums: Array) -> Reading:
    """Pool rows of sums, one for each track, into a value with its bootstrap error. Column 0 is the weight."""
    value, count = float(_pooled(sums.sum(axis=0))), len(sums)
    if count < 2 or math.isnan(value):
        return Reading(value, math.nan, count, math.nan)
    units = np.zeros((min(count, _MOST_UNITS), sums.shape[1]))  # very many tracks are drawn in bunches
    np.add.at(units, np.arange(count) % len(units), sums)
    error = np.nanstd(_resampled(units)) * math.sqrt(len(units) / (len(units) - 1))
    return Reading(value, float(error), count, max(float(sums[:, 0].sum() ** 2 / (sums[:, 0] ** 2).sum()) - 1, 1.0))


def measure(swimmers: pd.DataFrame, name: str) -> Reading:
    """Pool one of the `MEASURES` from a table of swimmers."""
    sums = _sums(swimmers, name)
    reading = resample(sums)
    if name == TUMBLE_RATE and reading.tracks > 1:
        # Tracks that happen to agree, as those without any tumble do, still have the error of counting.
        seconds, tumbles = sums.sum(axis=0)
        return reading._replace(error=max(reading.error, float(math.sqrt(max(tumbles, 1)) / seconds)))
    return reading


def usual_range(swimmers: pd.DataFrame, name: str, count: int) -> list[float] | None:
    """Return the range that holds 95% of a measure's values if it is taken from only `count` of these tracks."""
    sums = _sums(swimmers, name)
    return middle_95(_resampled(sums, count)) if len(sums) >= max(count, 2) else None
