"""The bootstrap behind every resampled interval: of events, cells, whole tracks, and differences between samples.

It is the percentile method of `scipy.stats.bootstrap`. It is seeded, so the same data always give the same interval.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # which loads scipy.stats, a matter of seconds, only when that is first used

from tumblelab.simd.memory import Array

FEWEST_TO_RESAMPLE = 3
_VALUES_PER_BATCH = 1_000_000


def bootstrap(statistic: Callable[..., Any], *samples: Array, resamples: int = 2000) -> Array:
    """Return the values that a statistic takes when each sample is drawn anew, with replacement.

    The last axis of a sample runs over its independent units, of which it needs two. To resample whole cells or
    tracks, give each one's sums, or its index. `statistic` takes one array for each sample, with an axis of
    resamples before that last axis, and reduces the last axis.
    """
    with warnings.catch_warnings(action="ignore"):  # a resample may lack what the statistic needs, and give NaN
        found = scipy.stats.bootstrap(
            samples,
            lambda *drawn, axis: statistic(*drawn),
            n_resamples=resamples,
            batch=max(_VALUES_PER_BATCH // max(sample.size for sample in samples), 1),
            vectorized=True,
            axis=-1,
            method="percentile",
            random_state=np.random.default_rng(0),
        )
    return np.asarray(found.bootstrap_distribution)


def middle_95(values: Array, method: Any = "linear") -> list[float] | None:
    """Return the range of the middle 95% of the values that are not NaN, or None if there are none."""
    return None if np.isnan(values).all() else np.nanpercentile(values, [2.5, 97.5], method=method).tolist()


def interval(values: Array, statistic: Callable[..., Any] = np.mean) -> list[float] | None:
    """Return the 95% interval of a statistic of independent values, or None from fewer than three."""
    if len(values) < FEWEST_TO_RESAMPLE:
        return None
    return middle_95(bootstrap(lambda drawn: statistic(drawn, axis=-1), np.asarray(values)))
