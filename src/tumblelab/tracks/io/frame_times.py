"""Each spot's frame and the seconds per frame, from frame numbers and times that may skip, jitter or be rounded."""

import math

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.tracks.io.columns import heading
from tumblelab.tracks.io.quantities import FRAME, size_of
from tumblelab.tracks.io.table import Table

_ASK = 'Give the time between frames, like --frame-interval "50 ms".'
_JITTER = 0.3  # of a frame
_SAME = 0.02  # intervals that differ by less are the same
# Seconds per frame. Beyond them, ms or frame numbers were far more likely taken for seconds.
_SHORTEST, _LONGEST, _LONGEST_WITHOUT_UNIT = 1e-5, 5.0, 1.0


def _resolution(times: pd.Series) -> float:
    """The last decimal place that the times use, or 0 if they have all their digits."""
    for places in range(10):
        scaled = times.to_numpy() * 10**places
        if np.abs(scaled).max() < 1e13 and np.allclose(scaled, scaled.round(), rtol=1e-15, atol=1e-6):
            return 10.0**-places
    return 0.0


def _slope(times: pd.Series, frames: pd.Series, group: pd.Series) -> float:
    """The time per frame by least squares, with an offset for each group."""
    t, n = (values - values.groupby(group).transform("mean") for values in (times, frames))
    return float((t * n).sum() / (n * n).sum()) if n.any() else math.nan


def _scatter(times: pd.Series, frames: pd.Series, group: pd.Series, step: float) -> float:
    """The widest range of the times around an even clock. Rounding alone keeps it within the resolution."""
    residuals = (times - frames * step).groupby(group)
    return float((residuals.max() - residuals.min()).max())


def _unrounded(times: pd.Series, frames: pd.Series, group: pd.Series, second: float) -> float:
    """The time per frame: the roundest rate or interval that gives these times when rounded, or else the fit."""
    step, resolution = _slope(times, frames, group), _resolution(times)
    if step > 0 and 1e-3 * resolution < _scatter(times, frames, group, step) < 1.5 * resolution:
        for digits in range(1, 5):
            for round_step in second / float(f"{second / step:.{digits}g}"), float(f"{step:.{digits}g}"):
                if _scatter(times, frames, group, round_step) <= 1.001 * resolution:
                    return round_step
    return step


def _count_along(single: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Frames and groups for the stretches in which every gap is a single frame."""
    return single.cumsum(), (~single).cumsum()


def _longer_by_rounding(table: Table, gaps: pd.Series, short: pd.Series, long: pd.Series, given: float | None) -> bool:
    """Whether the gaps that are longer by one last digit are rounded, like 0.01 and 0.02 s at 60 frames a second.

    They could also skip a frame. Rounding comes in a regular pattern, and the cells move no further during it.
    """
    rows, resolution = table.rows, _resolution(table.rows["t"])
    along = _count_along(short | long)
    step, shortest = _slope(rows["t"], *along), gaps[short].mean()
    is_regular = _scatter(rows["t"], *along, step) <= 1.25 * resolution
    if shortest > 1.5 * resolution:
        return is_regular
    if given is not None and min(abs(given / step - 1), abs(given / shortest - 1)) < _SAME:
        return abs(given - step) < abs(given - shortest)
    lengths = np.hypot(rows["x"].diff(), rows["y"].diff())
    no_further = lengths[long].mean() < 1.3 * lengths[short].mean()  # √2 in diffusion, and 2 in a run
    if is_regular != no_further and given is None and long.sum() >= max(5, 0.1 * short.sum()):
        raise InputError(f"the times of {table.origin} may be rounded, or frames may be missing. {_ASK}")
    return is_regular and no_further and long.sum() >= min(3, short.sum())


def _frames_from_times(table: Table, given: float | None, second: float) -> tuple[pd.Series, float]:
    """Number the frames from the times alone. Also return the time per frame.

    That and the user's `given` interval are in the unit of the times, in which a second is `second`.
    """
    times, track = table.rows["t"], table.rows["track"]
    gaps, resolution = times.groupby(track, sort=False).diff(), _resolution(times)
    low = gaps.quantile(0.1, interpolation="lower")
    single = gaps < 1.499 * low
    long = (gaps < low + 1.5 * resolution) & ~single
    if long.any() and _longer_by_rounding(table, gaps, single, long, given):
        single |= long
    along = _count_along(single)
    step = _unrounded(times, *along, second)
    counts = (gaps / step).round().mask(single, 1)
    is_rounded = _scatter(times, *along, step) <= 1.25 * resolution and gaps[single].std() > 1e-3 * resolution
    uneven = (gaps - counts * step).abs() > max(_JITTER * step, 1.001 * resolution * is_rounded)
    table.refuse_first(uneven & (counts < 4), "the times are not evenly spaced. Add a column named frame.")
    start = (times.groupby(track, sort=False).transform("first") / step).round()
    return (start + counts.fillna(0).groupby(track, sort=False).cumsum()).astype(np.int64), step


def _step_beside_frames(table: Table, second: float, must_agree: bool) -> float:
    """The time per frame number."""
    rows = table.rows[np.isfinite(table.rows["t"])]
    if rows.empty:
        return math.nan
    step = _unrounded(rows["t"], rows["frame"], rows["track"], second)
    if must_agree and step > 0:
        gaps = rows.groupby("track", sort=False)[["t", "frame"]].diff()
        excess = gaps["t"] - gaps["frame"] * step
        is_off = excess.abs() > max(0.5 * step, 1.001 * _resolution(rows["t"]) * (step < 1))
        # A late timestamp is made up for by the next. Time that passes without frames is not.
        if is_off.mean() > 0.5 or abs(gaps["t"][~is_off].sum() / gaps["frame"][~is_off].sum() / step - 1) > _SAME:
            table.refuse_first(
                excess.abs() == excess.abs().max(),
                "the times do not keep pace with the frames. "
                'Go by the frames with --frame-interval, or by the times with --columns "frame=".',
            )
    return step


def _credible(table: Table, step: float, unit: str | None) -> float:
    """Convert the file's time per frame to seconds, and refuse it if it is not credible."""
    origin, size = table.origin, size_of(unit or "s", "s")
    if not 0 < step < math.inf:
        raise InputError(f"{origin} does not show how much time passes between frames. {_ASK}")
    if unit == FRAME or (abs(step - 1) < 1e-9 and size == 1):
        raise InputError(f"the time column of {origin} holds frame numbers, whatever its unit says. {_ASK}")
    if size is None:
        raise InputError(f'{origin} has times in "{unit!s:.20}", which cannot be converted to seconds. {_ASK}')
    if not _SHORTEST <= step * size <= (_LONGEST if unit else _LONGEST_WITHOUT_UNIT):
        raise InputError(f"{origin} has {step * size:.3g} s per frame, which is not credible for swimmers. {_ASK}")
    if unit is None:
        table.notes.append("The times have no unit, and were read as seconds. --frame-interval overrides them.")
    return float(f"{step * size:.12g}")


def frames_from_point_numbers(table: Table) -> None:
    """Take MTrackJ's point numbers for frames if all times are equal, as in a film without a frame interval."""
    rows = table.rows
    numbers = [name for name in table.unused if heading(name).name == "pid"]
    if numbers and "frame" not in rows and rows["t"].nunique() <= 1:
        frames = pd.to_numeric(table.other_columns()[numbers[0]], errors="coerce")
        table.rows = rows.assign(frame=frames.reindex(rows["line"]).to_numpy(float))
        table.notes.append(
            f"The times are all the same, so {numbers[0]} was taken for the frame. That holds if no track skips one."
        )


def frames_and_interval(table: Table, interval: float | None) -> tuple[pd.Series, float]:
    """Return each spot's frame, counted in steps of 1, and the seconds per frame.

    The user's `interval` and a column of frames take precedence over a column of times.
    """
    rows, unit, stride = table.rows, table.units.get("t"), 1
    size = size_of(unit or "s", "s") or 1.0
    if "frame" in rows:
        table.refuse_first(rows["frame"] % 1 != 0, "the frame is not a whole number.")
        frames = rows["frame"].astype(np.int64)
        stride = int(np.gcd.reduce(frames.groupby(rows["track"], sort=False).diff().dropna().to_numpy(np.int64)))
        if "t" not in rows and interval is None:
            raise InputError(f"{table.origin} has frames, but no times. {_ASK}")
        step = _step_beside_frames(table, 1 / size, must_agree=interval is None) if "t" in rows else math.nan
    else:
        frames, step = _frames_from_times(table, None if interval is None else interval / size, 1 / size)

    if interval is None:
        interval = _credible(table, step, unit)
        # Rounding is worth a note if it shows in the gaps between the times.
        digits = step * stride / (_resolution(rows["t"].dropna()) or step)
        if digits < 10 and abs(digits - round(digits)) > 1e-3:
            table.notes.append(f"The times are rounded. They fit {1 / interval / stride:.6g} frames per second.")
    elif stride > 1 and math.isclose(step * size * stride, interval, rel_tol=_SAME):
        interval /= stride  # the times show that the option is the time from spot to spot
    elif unit not in (None, FRAME) and step > 0 and step * size != 1 and abs(step * size / interval - 1) > _SAME:
        table.notes.append(f"--frame-interval replaces the file's {step * size:.4g} s per frame.")
    if stride > 1:
        table.notes.append(
            f"The frame numbers go in steps of {stride}, so spots were taken to be {interval * stride:.4g} s apart."
        )
    return frames // stride, interval * stride
