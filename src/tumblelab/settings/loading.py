"""Settings from a preset, a TOML file and single overrides, each on top of the one before."""

import difflib
import itertools
import json
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tumblelab.errors import BadValue, Conflict, InputError
from tumblelab.settings.cell_checks import check_cell
from tumblelab.settings.consistency import check_consistency
from tumblelab.settings.derived import smallest_box
from tumblelab.settings.listing import FIELDS, rule_of, settings_as_table
from tumblelab.settings.schema import FORMAT_VERSION, Settings
from tumblelab.settings.textfile import read_text

BASE_PRESET = "rear-anchors"
_PRESETS = Path(__file__).with_name("presets")
_FILE_LIMIT_IN_BYTES = 1_000_000
_DEEPEST_LIST = 2


class _Entry(NamedTuple):
    value: Any
    source: str


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_settings(
    file: str | Path | None = None,
    preset: str = "paper",
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    """Read and check settings. Overrides look like `{"motor.torque": "600 kT", "seed": 3}`.

    Raises InputError, with a message that names the key, for anything that cannot be simulated.
    """
    if preset not in preset_names():
        raise InputError(f'there is no preset "{preset}". The presets are: {", ".join(preset_names())}.')
    entries = {key: _Entry(field.default, "") for key, field in FIELDS.items() if not field.is_required()}
    for name in dict.fromkeys([BASE_PRESET, preset]):
        entries |= _entries(read_toml(_PRESETS / f"{name}.toml"), f"preset {name}")
    given = _entries(read_toml(Path(file)), str(file)) if file is not None else {}
    given |= _entries(overrides or {}, "")
    entries |= given
    settings = _validate(entries)
    if "fluid.box" not in given and settings.fluid.kind == "stokes":
        _consistent(settings, entries, check_cell)
        sides = [f"{max(side, smallest_box(settings)):g} a0" for side in settings.fluid.box]
        settings = _validate(entries | {"fluid.box": _Entry(sides, "")})
    return _consistent(settings, entries)


def change_settings(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """A checked copy of the settings with some values replaced."""
    entries = _entries(settings_as_table(settings), "")
    entries |= _entries(overrides, "")
    return _consistent(_validate(entries), entries)


def dotted_settings(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Nested tables as dotted keys, all of which must be settings. The values are not looked at."""
    return {key: entry.value for key, entry in _entries(table, source).items()}


def convert_setting(key: str, written: Any, source: str) -> Any:
    """One value, checked by itself."""
    try:
        return rule_of(key).convert(written)
    except BadValue as bad:
        raise _complaint(key, {key: _Entry(written, source)}, bad.problem, bad.advice) from None


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Overrides from the KEY=VALUE texts of the command line, where a value needs no TOML quotes."""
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
    """At the commas that are not within square brackets."""
    depths = itertools.accumulate((letter == "[") - (letter == "]") for letter in text)
    cuts = [place for place, depth in enumerate(depths) if text[place] == "," and depth <= 0]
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


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, _FILE_LIMIT_IN_BYTES).replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a settings file.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip("\n").split("\n")[-1] if place is None else text.split("\n")[int(place[1]) - 1]
        raise InputError(
            f"{path} is not valid TOML: {error}: {line.strip()[:100]!r}. "
            'A setting looks like torque = "820 kT", with straight quotes.'
        ) from None


def _entries(table: Mapping[str, Any], source: str, prefix: str = "") -> dict[str, _Entry]:
    """Flatten nested tables to dotted keys, all of which must be known."""
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version = {version}{_place(source)} is newer than this tumblelab, "
            f"which reads up to {FORMAT_VERSION}. Upgrade tumblelab."
        )
    entries: dict[str, _Entry] = {}
    for name, value in table.items():
        key = prefix + name.strip().lower()
        if key in FIELDS:
            found = {key: _Entry(value, source)}
        elif isinstance(value, Mapping) and key.count(".") < 3 and (value or _keys_under(key)):
            found = _entries(value, source, f"{key}.")
        else:
            raise InputError(f"{key} is not a setting{_place(source)}. {_suggestion(key)}")
        for repeated in found.keys() & entries.keys():
            raise InputError(f"{repeated} is given twice{_place(source)}. Keep one.")
        entries |= found
    return entries


def _keys_under(section: str) -> list[str]:
    return [key for key in FIELDS if key.startswith(f"{section}.")]


def _suggestion(key: str) -> str:
    if _keys_under(key):
        return f"It is a section, with {', '.join(_keys_under(key))}."
    same_name = [known for known in FIELDS if known.rpartition(".")[2] == key.rpartition(".")[2]]
    close = difflib.get_close_matches(key, FIELDS, n=1, cutoff=0.8)
    nearest = close or difflib.get_close_matches(key, same_name or FIELDS, n=1, cutoff=0)
    return f"Did you mean {nearest[0]}?"


def _place(source: str) -> str:
    return f" ({source})" if source else ""


def _complaint(key: str, entries: dict[str, _Entry], problem: str, advice: str) -> InputError:
    value, source = entries[key]
    shown = json.dumps(value, ensure_ascii=False, default=str)[:100]
    return InputError(f"{key} = {shown} {problem}{_place(source)}. {advice}")


def _validate(entries: dict[str, _Entry]) -> Settings:
    nested: dict[str, Any] = {}
    for key, entry in entries.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = entry.value
    try:
        return Settings.model_validate(nested)
    except ValidationError as errors:
        first = errors.errors()[0]
        cause: BadValue = first["ctx"]["error"]
        raise _complaint(".".join(map(str, first["loc"])), entries, cause.problem, cause.advice) from None


def _consistent(
    settings: Settings, entries: dict[str, _Entry], check: Callable[[Settings], None] = check_consistency
) -> Settings:
    try:
        check(settings)
    except Conflict as conflict:
        raise _complaint(conflict.key, entries, conflict.problem, conflict.advice) from None
    return settings
