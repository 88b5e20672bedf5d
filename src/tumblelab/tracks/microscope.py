"""A virtual microscope: it turns a simulated path into a track, on the biological clock."""

import math

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.results.result import Result
from tumblelab.settings.units import BIOLOGICAL_BUNDLE_PERIOD_IN_S
from tumblelab.simd.memory import Array
from tumblelab.simd.random import Purpose, RandomKey
from tumblelab.tracks.quantities import frame_interval_in_s, option_value
from tumblelab.tracks.spots import Tracks

USUAL_NOISE = "0.03 um"


def film(seconds: Array, path: Array, interval: float, noise: float, dimensions: int, key: RandomKey) -> Tracks:
    """The body's centre (n, 3) in µm at the camera's times, with Gaussian errors. In 2D it is seen along z."""
    times = np.arange(math.floor((seconds[-1] - seconds[0]) / interval) + 1) * interval + seconds[0]
    errors = key.generator(Purpose.MICROSCOPE).normal(0, noise, (3, len(times)))
    places = {
        f"{axis}_um": np.interp(times, seconds, path[:, n]) + errors[n] for n, axis in enumerate("xyz"[:dimensions])
    }
    return Tracks(pd.DataFrame({"track": 0, "frame": np.arange(len(times)), **places}), interval)


def observe(result: Result, *, frame_interval: str = "50 ms", noise: str = USUAL_NOISE, dimensions: int = 2) -> Tracks:
    """A run as a tracker would record it. `noise` is the localisation error along each axis."""
    interval, error = frame_interval_in_s(frame_interval), option_value("--noise", noise, "um", USUAL_NOISE, 0, 10)
    if dimensions not in (2, 3):
        raise InputError(f"--dimensions = {dimensions} is not a choice. Use 2 or 3.")
    series = result.timeseries
    if not math.isfinite(result.tau_b) or len(series) < 2:
        raise InputError(f"{result.folder} has no turning bundle, and so no biological clock.")
    seconds = series["time_tau_b"].to_numpy() * BIOLOGICAL_BUNDLE_PERIOD_IN_S
    if seconds[1] - seconds[0] > 1.05 * interval:
        raise InputError(
            f"{result.folder} has a frame only every {1000 * (seconds[1] - seconds[0]):.3g} ms, but the "
            f"microscope takes one every {1000 * interval:.3g} ms. Simulate with a shorter output.frame_interval."
        )
    key = RandomKey(result.settings.seed, result.settings.event)
    return film(seconds, series[["x_um", "y_um", "z_um"]].to_numpy(), interval, error, dimensions, key)
