"""The kinds of value that a setting can have. Each is a `Rule`, with its range and its advice for a bad value."""

import contextlib
import inspect
import math
import os
import re
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, ConfigDict, GetCoreSchemaHandler
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, core_schema

from tumblelab.errors import BadValue
from tumblelab.settings.units import PerSecond, Quantity, parse_quantity, parse_temperature, written_unit
from tumblelab.signalling.sampled import from_text


class Section(BaseModel):
    """A group of settings, such as the table [motor] of a TOML file."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    def __repr_args__(self) -> Any:
        """Quantities as they were written, since a bare number would not show its unit."""
        return [(name, as_written(value)) for name, value in super().__repr_args__()]


def dotted_fields(model: type[Section], prefix: str = "") -> dict[str, FieldInfo]:
    """The fields of a section and of all sections in it, by dotted key."""
    found: dict[str, FieldInfo] = {}
    for name, field in model.model_fields.items():
        kind: Any = field.annotation
        is_section = inspect.isclass(kind) and issubclass(kind, Section)
        found |= dotted_fields(kind, f"{name}.") if is_section else {prefix + name: field}
    return found


def as_written(value: Any) -> Any:
    """A setting's value in the form that a TOML file gives it."""
    if isinstance(value, tuple):
        return [as_written(item) for item in value]
    return value.text if isinstance(value, Quantity) else value


def without_numpy(written: Any, levels: int = 3) -> Any:
    """NumPy's and pandas' scalars and arrays as Python's numbers and lists, as deep as a sweep's lists of pairs go."""
    if hasattr(written, "tolist"):
        written = written.tolist()
    if levels and isinstance(written, list | tuple):
        return [without_numpy(item, levels - 1) for item in written]
    return written


def _as_word(written: Any) -> str:
    return written.strip().lower() if isinstance(written, str) else ""


class Rule:
    """Turns what the user wrote into a setting's value. Use it as `Annotated[type, rule]`."""

    def convert(self, written: Any) -> Any:
        raise NotImplementedError

    def describe(self) -> str:
        """The allowed values, for the commented TOML and the docs."""
        raise NotImplementedError

    def units(self) -> list[str]:
        """The units in which the quantities of such a value are held. A list of pairs may have two."""
        parts = [part for part in vars(self).values() if isinstance(part, Rule)]
        return [self.unit] if hasattr(self, "unit") else [unit for part in parts for unit in part.units()]

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(lambda written: self.convert(without_numpy(written)))


@dataclass(frozen=True)
class Measure(Rule):
    """A quantity between `low` and `high`, in `unit`. `word` is a name that may stand in its place."""

    unit: str
    low: float
    high: float
    example: str
    word: str | None = None
    bundle_periods: bool = False

    def convert(self, written: Any) -> Quantity | str:
        if self.word and _as_word(written) == self.word:
            return self.word
        try:
            value = parse_quantity(written, self.unit, self.bundle_periods)
        except ValueError as error:
            alternative = f', or "{self.word}"' if self.word else ""
            raise BadValue(str(error), f"Write it like {self.example}{alternative}.") from None
        if not self.low <= value <= self.high:
            problem = "is negative" if value < 0 <= self.low else "is out of range"
            raise BadValue(problem, f"It must be from {self._range_in(written_unit(value)[1])}.")
        return value

    def _range_in(self, unit: str) -> str:
        one = parse_quantity(f"1 {unit}", self.unit, self.bundle_periods) or math.nan
        own = "" if one == 1 else f" ({self.low:g} to {self.high:g} {self.unit})"
        return f"{self.low / one:.4g} to {self.high / one:.4g} {unit}{own}"

    def describe(self) -> str:
        span = f"{self.low:g} to {self.high:g} {self.unit}" + (" or tau_b" if self.bundle_periods else "")
        return f'"{self.word}", or {span}' if self.word else span


class Temperature(Rule):
    """The temperature of liquid water, which is held in kelvin."""

    unit = "K"

    def convert(self, written: Any) -> Quantity:
        try:
            kelvin = parse_temperature(written)
        except ValueError as error:
            raise BadValue(str(error), 'Write it like "30 degC" or "303 K".') from None
        if not 273.15 <= kelvin <= 373.15:
            raise BadValue("is out of range", f"It must be from {self.describe()}.")
        return kelvin

    def describe(self) -> str:
        return "0 to 100 degC"


@dataclass(frozen=True)
class Rate(Rule):
    """A rate per τ0 or per second, with a range for each."""

    unit = "/tau0"
    most_per_tau0: float
    most_per_second: float
    example: str

    def convert(self, written: Any) -> Quantity:
        try:
            value = parse_quantity(written, self.unit)
        except ValueError as error:
            raise BadValue(str(error), f"Write it like {self.example}.") from None
        if not 0 <= value <= (self.most_per_second if isinstance(value, PerSecond) else self.most_per_tau0):
            raise BadValue("is negative" if value < 0 else "is out of range", f"It must be from {self.describe()}.")
        return value

    def describe(self) -> str:
        return f"0 to {self.most_per_tau0:g} /tau0, or to {self.most_per_second:g} Hz"


@dataclass(frozen=True)
class Several(Rule):
    """A list of `count` values, or of up to `most`. If `repeat` is set, a single value stands for all of them."""

    rule: Rule
    count: int
    repeat: bool = False
    most: int = 0

    def convert(self, written: Any) -> tuple[Any, ...]:
        if self.repeat and not isinstance(written, list | tuple):
            written = [written] * self.count
        if not isinstance(written, list | tuple) or not self.count <= len(written) <= max(self.count, self.most):
            raise BadValue(f"is not a list of {self._size()}", f"Give {self.describe()}.")
        return tuple(self.rule.convert(item) for item in written)

    def _size(self) -> str:
        return f"{self.count} to {self.most}" if self.most else str(self.count)

    def describe(self) -> str:
        return f"{'one value or ' if self.repeat else ''}a list of {self._size()}, each {self.rule.describe()}"


@dataclass(frozen=True)
class Pair(Rule):
    """A list of two values of different kinds."""

    first: Rule
    second: Rule

    def convert(self, written: Any) -> tuple[Any, Any]:
        if not isinstance(written, list | tuple) or len(written) != 2:
            raise BadValue("has an item that is not a pair", f"Give each as {self.describe()}.")
        return self.first.convert(written[0]), self.second.convert(written[1])

    def describe(self) -> str:
        return f"[{self.first.describe()}, {self.second.describe()}]"


@dataclass(frozen=True)
class OneOrList(Rule):
    """Either a single value or a list."""

    one: Rule
    several: Several

    def convert(self, written: Any) -> Any:
        if isinstance(written, list | tuple):
            return self.several.convert(written)
        try:
            return self.one.convert(written)
        except BadValue as bad:
            advice = f"Use {self.describe()}." if isinstance(self.one, Choice) else bad.advice
            raise BadValue(bad.problem, advice) from None

    def describe(self) -> str:
        return f"{self.one.describe()}; or {self.several.describe()}"


@dataclass(frozen=True)
class WordOr(Rule):
    """One of several words, or a value of another kind."""

    words: "Choice"
    other: Rule

    def convert(self, written: Any) -> Any:
        with contextlib.suppress(BadValue):
            return self.words.convert(written)
        try:
            return self.other.convert(written)
        except BadValue as bad:
            raise BadValue(bad.problem, f"{bad.advice} Or use {self.words.describe()}.") from None

    def describe(self) -> str:
        return f"{self.words.describe()}, or {self.other.describe()}"


class Name(Rule):
    def convert(self, written: Any) -> str:
        if not isinstance(written, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9 _-]{0,19}", written.strip()):
            raise BadValue("has an item that is not a name", f"Give each as {self.describe()}, starting with a letter.")
        return written.strip()

    def describe(self) -> str:
        return "a name of up to 20 letters, digits, spaces or dashes"


class FileName(Rule):
    def convert(self, written: Any) -> str:
        name = os.fspath(written) if isinstance(written, os.PathLike) else written
        if not isinstance(name, str) or not re.fullmatch(r"[^\x00-\x1f]{1,4000}", name := name.strip()):
            raise BadValue("is not the name of a file", 'Write it like "chips/maze.png", with forward slashes.')
        return "none" if name.lower() == "none" else name

    def describe(self) -> str:
        return '"none", or a path'


class Samples(Rule):
    """A registered attractant as text, which nobody writes by hand."""

    def convert(self, written: Any) -> str:
        if _as_word(written) == "none":
            return "none"
        try:
            from_text(str(written))
        except ValueError as error:
            raise BadValue(str(error), "Remove it, and call tumblelab.register_attractant.") from None
        return str(written)

    def describe(self) -> str:
        return '"none", or as written by tumblelab'


@dataclass(frozen=True)
class Whole(Rule):
    """A whole number from `low` to `high`. `word` is a name that may stand in its place."""

    low: int
    high: int
    word: str | None = None

    def convert(self, written: Any) -> int | str:
        if self.word and _as_word(written) == self.word:
            return self.word
        is_digits = isinstance(written, str) and written.strip().isdecimal() and len(written) < 100
        if is_digits or (isinstance(written, float) and written.is_integer()):
            written = int(written)
        if isinstance(written, bool) or not isinstance(written, int):
            raise BadValue("is not a whole number", f"It must be from {self.describe()}.")
        if not self.low <= written <= self.high:
            raise BadValue("is negative" if written < 0 else "is out of range", f"It must be from {self.describe()}.")
        return written

    def describe(self) -> str:
        return f"{self.low} to {self.high}" + (f', or "{self.word}"' if self.word else "")


@dataclass(frozen=True)
class Number(Rule):
    """A number without a unit, from `low` to `high`. `word` is a name that may stand in its place."""

    low: float
    high: float
    word: str | None = None

    def convert(self, written: Any) -> float | str:
        if self.word and _as_word(written) == self.word:
            return self.word
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            if not isinstance(written, bool) and self.low <= float(written) <= self.high:
                return float(written)
        raise BadValue("is out of range, or not a number", f"It must be from {self.describe()}.")

    def describe(self) -> str:
        return f"{self.low:g} to {self.high:g}" + (f', or "{self.word}"' if self.word else "")


class Choice(Rule):
    """One of some words. If it `is_open`, any other name passes too, and is later looked up among those registered."""

    def __init__(self, *options: str, is_open: bool = False) -> None:
        self.options, self.is_open = options, is_open

    def convert(self, written: Any) -> str:
        word = _as_word(written).replace("-", "_")
        if word not in self.options and not (self.is_open and re.fullmatch(r"[a-z][a-z0-9_]{0,39}", word)):
            raise BadValue("is not a choice", f"Use {self.describe()}.")
        return word

    def describe(self) -> str:
        return " or ".join(f'"{option}"' for option in self.options) + ", or a registered name" * self.is_open


class Switch(Rule):
    def convert(self, written: Any) -> bool:
        word = str(written).strip().lower()
        if word not in ("true", "false"):
            raise BadValue("is not a switch", f"Use {self.describe()}.")
        return word == "true"

    def describe(self) -> str:
        return "true or false"


def distance(low: float, high: float, word: str | None = None) -> Measure:
    return Measure("a0", low, high, '"80 a0" or "8 um"', word)


def molarity(low: float = 0) -> Measure:
    return Measure("uM", low, 1e6, '"100 uM" or "1 mM"')


def angle(low: float, high: float) -> Measure:
    return Measure("deg", low, high, '"55 deg"')


def rigidity(low: float) -> Measure:
    return Measure("kT*a0", low, 1e7, '"2.5 kT*a0" or "1030 pN*nm^2"')


def time_span(low: float = 0) -> Measure:
    return Measure("tau0", low, 1e8, '"0.2 s", "30 tau_b" or "100 tau0"', bundle_periods=True)


def fixed_time(low: float, high: float, word: str | None = None) -> Measure:
    return Measure("tau0", low, high, f'"{min(100, high):g} tau0"', word)
