"""The texts of --set and --sweep as overrides. A value is read as TOML, but needs no quotes."""

import itertools
import tomllib
from collections.abc import Iterable
from typing import Any

from tumblelab.errors import InputError

_DEEPEST_LIST = 2


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """The overrides that KEY=VALUE texts stand for."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise InputError(f'--set {assignment} has no value. Write it like --set "motor.torque=820 kT".')
        overrides[key.strip()] = _parse_value(text)
    return overrides


def parse_sweeps(sweeps: Iterable[str]) -> dict[str, list[Any]]:
    """The values of KEY=A,B,C texts. A comma within square brackets belongs to a list."""
    parsed: dict[str, list[Any]] = {}
    for sweep in sweeps:
        key, _, text = (part.strip() for part in sweep.partition("="))
        if not text or key.lower() in parsed:
            raise InputError(f'--sweep {sweep} has no values, or repeats a key. Write "motor.torque=700 kT,820 kT".')
        parsed[key.lower()] = [_parse_value(value) for value in _split(text)]
    return parsed


def _split(text: str) -> list[str]:
    """Split a text at the commas that are not within square brackets."""
    depths = itertools.accumulate((letter == "[") - (letter == "]") for letter in text)
    cuts = [index for index, depth in enumerate(depths) if text[index] == "," and depth <= 0]
    return [text[start + 1 : stop] for start, stop in itertools.pairwise([-1, *cuts, len(text)])]


def _parse_value(text: str) -> Any:
    try:
        (value,) = tomllib.loads(f"value = {text.strip()}").values()
    except (ValueError, RecursionError):
        return _unquoted(text.strip(), _DEEPEST_LIST)
    return value


def _unquoted(text: str, levels: int) -> Any:
    if not (levels and text.startswith("[") and text.endswith("]")):
        return text
    return [_unquoted(item.strip().strip("\"'"), levels - 1) for item in _split(text[1:-1])]
