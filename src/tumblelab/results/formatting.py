"""How a number, an estimate and a count are printed, alike in the terminal, on pages and in the studies' tables."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

MISSING = "–"
_Format = str | Callable[[float], str]


def figure(value: Any, digits: int = 3) -> str:
    """Return a number to so many significant digits, but a large one in full. A missing value is a dash."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return MISSING
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"


def bracketed(interval: Sequence[float] | None, style: _Format = figure) -> str:
    """Return an interval as "[low, high]", or nothing for None. `style` is a function, or a format like "{:.1f}"."""
    return f"[{', '.join(_styled(end, style) for end in interval)}]" if interval else ""


def with_interval(value: float | None, interval: Sequence[float] | None, style: _Format = figure) -> str:
    """Return an estimate as "value [low, high]", with its 95% interval if it has one."""
    return f"{_styled(value, style)} {bracketed(interval, style)}".rstrip()


def with_error(value: float, error: float | None, style: _Format = figure, error_style: _Format = "{:.2g}") -> str:
    """Return "value ± error", for a standard error, a standard deviation or a tolerance, if there is one."""
    return _styled(value, style) + (f" ± {_styled(error, error_style)}" if error else "")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 track" or "1,200 tracks"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _styled(value: float | None, style: _Format) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return style.format(value) if isinstance(style, str) else style(value)
