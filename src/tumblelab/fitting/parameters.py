"""The parameters of a fit: the settings that it varies, each over a range or a set of choices.

The search works in coordinates from 0 to 1. A parameter maps its coordinate to a value as a settings file gives it.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tumblelab.errors import InputError
from tumblelab.settings.listing import as_written, label
from tumblelab.settings.loading import convert_setting
from tumblelab.settings.units import Quantity
from tumblelab.simd.memory import Array

_MOST_CHOICES = 20
_LOGARITHMIC_FROM = 5  # the ratio of a range's ends
_SYNTAX = 'Give a range like ["500 kT", "1200 kT"], or { choices = [...] }.'


@dataclass(frozen=True)
class Range:
    """A quantity or a plain number between two ends. The scale is logarithmic if they differ fivefold or more."""

    key: str
    low: float  # in `unit`
    high: float
    unit: str  # empty for plain numbers, which are whole if the ends are integers

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _LOGARITHMIC_FROM * self.low

    def number(self, coordinate: Any) -> Any:
        """The number in `unit` at a coordinate, or at an array of them."""
        if self.is_logarithmic:
            return self.low * (self.high / self.low) ** coordinate
        return self.low + (self.high - self.low) * coordinate

    @property
    def is_continuous(self) -> bool:
        return bool(self.unit) or isinstance(self.low, float)

    def value(self, coordinate: float, rounding: Callable[[float], int] = round) -> Any:
        """The value at a coordinate, as a settings file gives it.

        Its last digit is about a thousandth of the range, or of the value itself if the scale is logarithmic.
        """
        number = float(self.number(coordinate))
        if not self.is_continuous:
            return round(number)
        digits = 3 - math.floor(math.log10(number if self.is_logarithmic else 3 * (self.high - self.low)))
        rounded = rounding(round(number * 10.0**digits, 9)) / 10.0**digits
        within = min(max(rounded, self.low), self.high)
        return f"{within:.12g} {self.unit}" if self.unit else within

    def coordinate(self, value: Any) -> float:
        return float(self._coordinate_of(float(value.split()[0]) if self.unit else value))

    def _coordinate_of(self, number: Any) -> Any:
        if self.is_logarithmic:
            return np.log(number / self.low) / math.log(self.high / self.low)
        return (number - self.low) / (self.high - self.low)

    def features(self, coordinates: Array) -> Array:
        """The emulator's input, as one column. A whole number is rounded, as it would be for a simulation."""
        return (coordinates if self.is_continuous else self._coordinate_of(np.round(self.number(coordinates))))[:, None]

    def allowed(self, coordinates: Array) -> list[Any]:
        """The lowest and highest value at these coordinates, rounded outwards so that no value is lost."""
        return [self.value(coordinates.min(), math.floor), self.value(coordinates.max(), math.ceil)]

    def fraction_spanned(self, coordinates: Array) -> float:
        return float(np.ptp(self.features(coordinates)))

    def as_written(self) -> Any:
        return [f"{end:.12g} {self.unit}" if self.unit else end for end in (self.low, self.high)]


@dataclass(frozen=True)
class Choices:
    """A setting with a few options, each of which takes an equal part of the coordinate."""

    key: str
    options: tuple[Any, ...]
    is_continuous = False

    def number(self, coordinate: Any) -> Any:
        return np.minimum(np.multiply(coordinate, len(self.options)).astype(int), len(self.options) - 1)

    def value(self, coordinate: float) -> Any:
        return self.options[self.number(coordinate)]

    def coordinate(self, value: Any) -> float:
        return (self.options.index(value) + 0.5) / len(self.options)

    def features(self, coordinates: Array) -> Array:
        """The emulator's input, one-hot: a column for each option. Two options need only one column."""
        return np.eye(len(self.options))[self.number(coordinates), int(len(self.options) == 2) :]

    def allowed(self, coordinates: Array) -> list[Any]:
        return [self.options[number] for number in np.unique(self.number(coordinates))]

    def fraction_spanned(self, coordinates: Array) -> float:
        return len(self.allowed(coordinates)) / len(self.options)

    def as_written(self) -> Any:
        return {"choices": list(self.options)}


Parameter = Range | Choices


def read_parameter(key: str, written: Any, source: str) -> Parameter:
    """The parameter that one line under [vary] describes."""
    if isinstance(written, dict) and [name.strip().lower() for name in written] == ["choices"]:
        return _choices(key, next(iter(written.values())), source)
    if not isinstance(written, list | tuple) or len(written) != 2:
        raise InputError(f"{key} is neither a range nor a set of choices ({source}). {_SYNTAX}")
    low, high = (convert_setting(key, end, source) for end in written)
    if type(low) is not type(high) or isinstance(low, bool) or not isinstance(low, int | float):
        raise InputError(f"{key} has no range from {label(low)} to {label(high)} ({source}). {_SYNTAX}")
    if not low < high:
        raise InputError(f"{key} has a range whose first end is not below its second ({source}). {_SYNTAX}")
    if not isinstance(low, Quantity):
        return Range(key, low, high, "")
    (first, unit), (second, other_unit) = _number_and_unit(low.text), _number_and_unit(high.text)
    if unit == other_unit:
        return Range(key, first, second, unit)
    if key == "medium.temperature":
        raise InputError(f"{key} has a range in two units ({source}). Use one.")
    end, number, unit = (low, first, unit) if low else (high, second, other_unit)
    return Range(key, float(f"{low * number / end:.11g}"), float(f"{high * number / end:.11g}"), unit)


def _choices(key: str, options: Any, source: str) -> Choices:
    if not isinstance(options, list | tuple) or not 2 <= len(options) <= _MOST_CHOICES:
        raise InputError(f"{key} needs a list of 2 to {_MOST_CHOICES} choices ({source}).")
    values = [convert_setting(key, option, source) for option in options]
    if len({(type(value), value) for value in values}) < len(values):
        raise InputError(f"{key} names a choice twice ({source}). Keep one.")
    return Choices(key, tuple(map(as_written, values)))


def _number_and_unit(text: str) -> tuple[float, str]:
    _, number, unit = re.split(r"^([-+]?[\d.]+(?:[eE][-+]?\d+)?)", text.replace("−", "-"))
    return float(number), unit.strip()
