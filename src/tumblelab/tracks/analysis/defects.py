"""What the camera and the tracker have done to a film: estimated from its tracks, and done to other paths too."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.settings.listing import excerpt
from tumblelab.simd.memory import Array
from tumblelab.tracks.analysis.motility import resting
from tumblelab.tracks.analysis.noise import FEWEST_SAMPLES, block_means, localisation_noise, pixel_grid, rhythms
from tumblelab.tracks.analysis.repeats import FROZEN, PADDED, REPEAT_KINDS, Repeats, find_repeats, without_repeats
from tumblelab.tracks.analysis.smoothing import (
    NONE,
    TREND_FILTER,
    WIDTHS,
    describe_smoothing,
    kernel,
    linear_smoothing,
    smoothed,
    straight_fraction,
)
from tumblelab.tracks.spots import Tracks, position_columns

_LEAST_NOISE = 0.005  # µm
_BLOCK, _CORRELATED, _LEAST_LASTING = 0.08, 1.4, 0.04  # s, a ratio, and µm
# The synthetic swimmers:
_CELLS, _TURNS = 60, 6
_PERIOD, _TUMBLE_TIME, _TICK = 2.0, 0.14, 0.01  # s
_ROTATIONAL_DIFFUSION = 0.06  # rad²/s
_MEAN_ANGLE, _SD_ANGLE = 68.0, 36.0  # degrees, as Berg and Brown found
_TUMBLE_SPEED = 0.3  # of the run's


class Defects(NamedTuple):
    """What the camera and the tracker have done to a film, as estimated from its tracks. See `Detection.defects`.

    The defects are taken to arise in this order: noise, smoothing, rounding and repeated frames. Only with a trend
    filter is the noise that which is left after the smoothing.

    Attributes
    ----------
    noise_um : tuple of float
        For each axis, the standard deviation of the localisation error in µm. It includes any wobble of the cells
        that is too fast for the camera.
    grid_um : tuple of float
        For each axis, the length in µm to which positions were rounded, or 0.
    repeated_fraction : float
        The fraction of the frames, from 0 to 1, that hold no new image: they repeat or interpolate other frames.
    smoothing : str
        "none", "moving average", "Gaussian" or "trend filter".
    smoothing_width : float
        The frames in a moving average, a Gaussian's σ in frames, or the fraction of the frames that a trend filter
        has left without a bend.

    Examples
    --------
    A cell is tracked to the nearest 0.5 µm:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import tumblelab
    >>> t = np.arange(0, 20, 0.05)
    >>> x, y = np.round(2 * 50 * np.array([np.cos(0.4 * t), np.sin(0.4 * t)])) / 2
    >>> tracks = tumblelab.read_tracks(pd.DataFrame({"t_s": t, "x_um": x, "y_um": y}))
    >>> tumblelab.detect_tumbles(tracks).defects.grid_um
    (0.5, 0.5)
    """

    noise_um: tuple[float, ...]
    grid_um: tuple[float, ...]
    repeated_fraction: float = 0.0
    repeats: str = PADDED
    smoothing: str = NONE
    smoothing_width: float = 0.0

    @property
    def errors(self) -> Array:
        """The standard deviation of noise and rounding together, for each axis in µm."""
        return np.asarray(np.hypot(self.noise_um, np.divide(self.grid_um, math.sqrt(12))))

    @property
    def error(self) -> float:
        """The r.m.s. distance in µm between a position and the true one."""
        return float(np.linalg.norm(self.errors))

    @property
    def is_mostly_rounding(self) -> bool:
        return max(self.grid_um) > 1.5 * max(self.noise_um)

    @property
    def main_error(self) -> str:
        if self.is_mostly_rounding:
            return f"rounding to whole pixels of {by_axis(self.grid_um)}"
        return f"localisation noise of {by_axis(self.noise_um)}"

    @property
    def remedy(self) -> str:
        """A sentence on how to reduce the film's largest error."""
        if len(self.errors) == 3 and self.errors[2] > 2 * self.errors[:2].max():
            return 'Leaving out z, with the column "z=", may help.'
        if self.is_mostly_rounding:
            return "Track with sub-pixel precision."
        return "Use a higher magnification or more light."

    @property
    def description(self) -> str:
        """The defects in words, like "noise of 0.04 µm, whole pixels of 0.5 µm"."""
        parts = [f"noise of {by_axis(self.noise_um) if max(self.noise_um) >= _LEAST_NOISE else 'under 0.005 µm'}"]
        parts += [f"whole pixels of {by_axis(self.grid_um)}"] * any(self.grid_um)
        parts += [f"{self.repeated_fraction:.1%} {self.repeats} frames"] * bool(self.repeated_fraction)
        parts += [f"smoothing ({describe_smoothing(self.smoothing, self.smoothing_width)})"] * (self.smoothing != NONE)
        return ", ".join(parts)

    def as_table(self) -> dict[str, Any]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in self._asdict().items()}

    def real_interval(self, interval: float) -> float:
        """The time between the frames that the camera took, in a file with this frame interval."""
        return interval if self.repeats == FROZEN else interval / (1 - self.repeated_fraction)

    def bend_error(self, block: int) -> float:
        """The error in µm of a second difference between the means of blocks of frames, along the worst axis."""
        second = np.repeat([1.0, -2.0, 1.0], block) / block
        smooth = np.convolve(second, kernel(self.smoothing, self.smoothing_width))
        return math.sqrt(
            max(smooth @ smooth * np.square(self.noise_um) + second @ second * np.square(self.grid_um) / 12)
        )


def by_axis(lengths: tuple[float, ...]) -> str:
    """Describe lengths by axis, like "0.5 µm in z". Axes with under a third of the largest are left out."""
    if min(lengths) > 0.8 * max(lengths):
        return f"{max(lengths):.3g} µm"
    large = [(axis, length) for axis, length in zip("xyz", lengths, strict=False) if length >= max(lengths) / 3]
    return " and ".join(f"{length:.3g} µm in {axis}" for axis, length in large)


def plain_defects(noise: float, dimensions: int) -> Defects:
    """Return the defects of a film that has nothing but this noise, in µm along each axis."""
    return Defects((noise,) * dimensions, (0.0,) * dimensions)


def read_defects(table: Mapping[str, Any], dimensions: int) -> Defects:
    """Check and read the table [tracks.defects] of a fit file. A defect that it leaves out is absent."""
    values = plain_defects(0, dimensions).as_table()
    if unknown := sorted(table.keys() - values.keys()):
        raise InputError(f"defects has no key {excerpt(unknown[0])}. Its keys are {', '.join(values)}.")
    values |= table

    def require(key: str, holds: bool, wanted: str) -> None:
        if not holds:
            raise InputError(f"defects.{key} = {excerpt(values[key])} cannot be used. It must be {wanted}.")

    def within(value: Any, least: float, most: float) -> bool:
        return isinstance(value, int | float) and least <= value <= most

    for key in "noise_um", "grid_um":
        is_list = isinstance(values[key], list | tuple) and len(values[key]) == dimensions
        require(key, is_list and all(within(each, 0, 1e6) for each in values[key]), f"a list of {dimensions} lengths")
        values[key] = tuple(values[key])
    for key, kinds in ("repeats", REPEAT_KINDS), ("smoothing", tuple(WIDTHS)):
        require(key, values[key] in kinds, " or ".join(f'"{kind}"' for kind in kinds))
    for key, (least, most) in ("repeated_fraction", (0, 0.999)), ("smoothing_width", WIDTHS[values["smoothing"]]):
        require(key, within(values[key], least, most), f"from {least} to {most}")
    return Defects(**values)


def allowing_for(defects: Defects, noise: float | None) -> Defects:
    """Return the defects to expect in a simulated film that is given `noise` in µm instead of the tracks' own."""
    return defects._replace(noise_um=tuple(max(each, noise or 0.0) for each in defects.noise_um))


def spoiled(path: Array, defects: Defects, random: np.random.Generator) -> Array:
    """Add noise, smoothing and rounding to the positions of one cell in successive frames."""
    path = path + (random.normal(size=path.shape[::-1]).T * defects.noise_um)
    path, grid = smoothed(path, defects.smoothing, defects.smoothing_width), np.array(defects.grid_um)
    return np.where(grid > 0, np.round(path / np.where(grid > 0, grid, 1)) * grid, path)


def _rounded(values: Array, digits: int) -> tuple[float, ...]:
    return tuple(float(f"{round(value, 4):.{digits}g}") for value in values)


def _moving(tracks: Tracks) -> tuple[Array, Array]:
    """Positions and their stretches, without those of resting cells, which are often located better than swimmers."""
    moves = ~resting(tracks)
    moves |= moves.sum() < 2 * FEWEST_SAMPLES
    return tracks.positions[moves], (tracks.stretch + np.cumsum(~moves))[moves]


def estimate_defects(tracks: Tracks) -> tuple[Defects, Repeats]:
    """Estimate the defects from the tracks, taken as one film. Also return which spots are in repeated frames."""
    positions, stretch = _moving(tracks)
    noise, grid = localisation_noise(positions, stretch), pixel_grid(positions, stretch)
    repeats = find_repeats(tracks, noise, grid)
    real = without_repeats(tracks, repeats, fill=False)
    if repeats.fraction:
        positions, stretch = _moving(real)
        noise, grid = localisation_noise(positions, stretch), pixel_grid(positions, stretch)
    smoothing, width = NONE, 0.0
    if not grid.any():  # which would hide any smoothing
        if width := round(straight_fraction(positions, stretch), 2):
            smoothing = TREND_FILTER
        elif found := linear_smoothing(positions, stretch):
            smoothing, width, noise = found
    size = max(round(_BLOCK / real.frame_interval_s), 2)
    if smoothing == NONE and (size > 2 if grid.any() else rhythms(positions, stretch)):
        # Errors last if frames were resampled, or if a cell needs many to cross a pixel. Blocks of frames then show
        # how much white noise would do the same harm.
        means, firsts = block_means(positions, stretch, size)
        lasting = localisation_noise(means, stretch[firsts]) * math.sqrt(size)
        is_correlated = np.linalg.norm(lasting) > max(_CORRELATED * np.linalg.norm(noise), _LEAST_LASTING * size**0.5)
        noise = np.maximum(noise, lasting) if is_correlated else noise
    noise = np.sqrt((noise**2 - grid**2 / 12).clip(0))
    fraction = float(f"{repeats.fraction:.4g}")
    defects = Defects(_rounded(noise, 2), _rounded(grid, 3), fraction, repeats.kind, smoothing, width)
    return defects, repeats._replace(fraction=fraction)


def probe_tracks(speeds: Array, interval: float, defects: Defects, tumbling: bool) -> Tracks:
    """Film synthetic cells with the quantiles of `speeds` in µm/s, to see what defects do to the tumbles found.

    Their true paths are the same whatever the defects. Each swims in a plane, which is tilted at random in 3D. If
    `tumbling`, it tumbles every two seconds.
    """
    random, dimensions = np.random.default_rng(0), len(defects.noise_um)
    ticks = np.arange(0, _TURNS * _PERIOD, _TICK)
    in_tumble = tumbling & ((ticks + _PERIOD / 2) % _PERIOD < _TUMBLE_TIME - _TICK / 2)
    angles = random.gamma((_MEAN_ANGLE / _SD_ANGLE) ** 2, _SD_ANGLE**2 / _MEAN_ANGLE, (_CELLS, _TURNS))
    midway = np.roll(np.diff(in_tumble, prepend=False) & in_tumble, round(_TUMBLE_TIME / _TICK / 2))
    turning = np.radians(angles)[:, (ticks // _PERIOD).astype(int)] * midway
    heading = np.cumsum(turning + random.normal(0, np.sqrt(2 * _ROTATIONAL_DIFFUSION * _TICK), turning.shape), axis=1)
    paths = np.cumsum(np.exp(1j * heading) * np.where(in_tumble, _TUMBLE_SPEED, 1) * _TICK, axis=1)
    planes = np.linalg.qr(random.normal(size=(_CELLS, dimensions, 2)))[0]
    times, positions = np.arange(0, ticks[-1] - interval, interval), []
    lags, speeds = random.uniform(0, interval, _CELLS), np.quantile(speeds, (np.arange(_CELLS) + 0.5) / _CELLS)
    for path, plane, lag, speed in zip(paths, planes, lags, speeds, strict=True):
        seen = speed * np.interp(times + lag, ticks, path)
        positions.append(spoiled(np.transpose(plane @ [seen.real, seen.imag]), defects, random))
    track, frame = np.divmod(np.arange(_CELLS * len(times)), len(times))
    return Tracks(pd.DataFrame({"track": track, "frame": frame, **position_columns(np.vstack(positions))}), interval)
