"""Settings from a preset, a TOML file and single overrides, each on top of the one before."""

import contextlib
import functools
import itertools
import logging
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from tumblelab.errors import BadValue, Conflict, InputError
from tumblelab.settings.checks.cell import check_cell
from tumblelab.settings.checks.chip_notes import explaining_chip, warn_about_chip
from tumblelab.settings.checks.chip_size import box_around_mask, check_extent, require_mask_sizes
from tumblelab.settings.checks.consistency import check_consistency, numerical_defaults
from tumblelab.settings.derived import smallest_box
from tumblelab.settings.files.picture_file import read_picture
from tumblelab.settings.files.shape_file import SOLIDS, read_shape
from tumblelab.settings.files.textfile import read_text
from tumblelab.settings.kinds import without_numpy
from tumblelab.settings.listing import excerpt, settings_as_table
from tumblelab.settings.registry import law_curves, sample_shape
from tumblelab.settings.schema import FIELDS, FORMAT_VERSION, LAWS, SHAPES, OwnPicture, OwnShape, Settings, rule_of
from tumblelab.settings.solids import solids_of
from tumblelab.settings.suggestion import keys_under, suggestion
from tumblelab.settings.units import MATCHED_VISCOSITY, Scales, in_medium

BASE_PRESET = "rear-anchors"
_PRESETS = Path(__file__).with_name("presets")
_FILE_LIMIT_IN_BYTES = 1_000_000
_DEEPEST_LIST = 2
_OF_THE_SCALES = ("stokes.viscosity", "medium.viscosity", "medium.temperature")
_STORED_SETTINGS = ("config.toml", "best.toml")
MASK_FILE = "geometry.mask_file"

_ShapeAtHand = Callable[[], OwnShape | OwnPicture | None]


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
    table = read_toml(Path(file)) if file is not None else {}
    named = [str(table.pop(key)).strip().lower() for key in list(table) if key.strip().lower() == "preset"]
    layers = [_entries(table, str(file)), _entries(overrides or {}, "")]
    shape_at_hand = (lambda: read_shape(Path(file).parent)) if file is not None else lambda: None
    find_picture = functools.partial(picture_named, file=None if MASK_FILE in layers[1] else file)
    settings = _assemble(named[0] if named and preset == "paper" else preset, layers, shape_at_hand, find_picture)
    warn_about_chip(settings)
    return _with_warnings(settings, layers[0] | layers[1])


def load_with_picture(preset: str, overrides: Mapping[str, Any], picture: OwnPicture | None) -> Settings:
    """Like `load_settings`, for a caller that has read the mask's picture already."""
    entries = _entries(overrides, "")
    return _with_warnings(_assemble(preset, [entries], lambda: picture), entries)


def picture_named(name: str, file: str | Path | None = None) -> OwnPicture:
    """The one that this settings file means. Those of a result mean its copy, whatever became of the original."""
    folder = Path(file).parent if file is not None else Path()
    path = folder / os.path.expanduser(name)  # noqa: PTH111, as pathlib raises for an unknown user or a long name
    if file is not None and (Path(file).name in _STORED_SETTINGS or not os.path.exists(path)):  # noqa: PTH110
        copy = read_shape(folder)
        if isinstance(copy, OwnPicture) and copy.name == name:
            return copy
    try:
        return OwnPicture(name, read_picture(path))
    except BadValue as bad:
        raise Conflict(MASK_FILE, bad.problem, bad.advice) from None


def change_settings(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """A checked copy of the settings with some values replaced."""
    layers = [_entries(settings_as_table(settings), ""), _entries(overrides, "")]
    is_new = MASK_FILE in layers[1] or not settings.geometry.has_picture
    changed = _assemble(BASE_PRESET, layers, lambda: settings.own_shape, picture_named if is_new else None, layers[1])
    if any(key.startswith("geometry.") for key in layers[1]):
        warn_about_chip(changed)
    return _with_warnings(changed, layers[1])


def refit_settings(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """A copy for a cell of another size, with a box that grows with it where no solid depends on that."""
    layers = [_entries(settings_as_table(settings), ""), _entries(overrides, "")]
    if settings.fluid.kind == "stokes" and not solids_of(settings).curved:
        longest = smallest_box(_validate(layers[0] | layers[1]))
        box, closed = settings.fluid.box, solids_of(settings).closed
        sides = [side if axis in closed else max(side, longest) for axis, side in zip("xyz", box, strict=True)]
        layers.append(_entries({"fluid.box": [f"{side:g} a0" for side in sides]}, ""))
    return _assemble(BASE_PRESET, layers, lambda: settings.own_shape, chosen_now=layers[1])


def restore_settings(table: Mapping[str, Any], shape_at_hand: _ShapeAtHand = lambda: None) -> Settings:
    """Those that a result was stored with. What they do not name has the value that it had then."""
    return _assemble(BASE_PRESET, [_entries(table, "")], shape_at_hand, chosen_now=())


def _assemble(
    preset: str,
    layers: list[dict[str, _Entry]],
    shape_at_hand: _ShapeAtHand,
    find_picture: Callable[[str], OwnPicture] | None = None,
    chosen_now: Iterable[str] | None = None,
) -> Settings:
    """Without `find_picture`, a mask's picture must be at hand.

    Numerical settings that no layer gives are adapted to the cell. In a copy of earlier settings, whose first layer
    gives them all, only those in `chosen_now` count as given.
    """
    if preset not in preset_names():
        raise InputError(f'there is no preset "{preset}". The presets are: {", ".join(preset_names())}.')
    given: dict[str, _Entry] = {}
    for layer in layers:
        given |= _curves_of_law(layer, given) | layer
    version = given.get("format_version")
    if preset == "paper" and version and convert_setting("format_version", *version) == 1:
        preset = BASE_PRESET  # which is what "paper" meant in that version
    in_mpcd = "fluid.kind" in given and convert_setting("fluid.kind", *given["fluid.kind"]) == "mpcd"
    chosen = (_preset(preset, in_mpcd) if preset != BASE_PRESET else {}) | given
    entries = _preset(BASE_PRESET, in_mpcd) | chosen
    settings = _validate(entries)
    with _naming(entries):
        # A copy keeps its resolution, so that the points of a sweep differ only in what is swept.
        asked = {*given} if chosen_now is None else {*chosen_now, "flagella.bead_spacing"}
        if needed := {key: _Entry(new, "") for key, new in numerical_defaults(settings).items() if key not in asked}:
            entries |= needed
            settings = _validate(entries)
        if "protocol.tumble_end" not in chosen and settings.format_version > 1 and _ends_by_swimming(settings):
            entries["protocol.tumble_end"] = _Entry("swimming", "")
            settings = _validate(entries)
        if "geometry.start_direction" not in chosen and settings.geometry.has_picture:
            entries["geometry.start_direction"] = _Entry("auto", "")
            settings = _validate(entries)
        if "fluid.box" not in given and settings.fluid.kind == "stokes":
            check_cell(settings)
            sides = [f"{max(side, smallest_box(settings)):g} a0" for side in settings.fluid.box]
            settings = _validate(entries | {"fluid.box": _Entry(sides, "")})
        if settings.geometry.has_picture:
            require_mask_sizes(settings)
            picture = find_picture(settings.geometry.mask_file) if find_picture else shape_at_hand()
            settings = _with_picture(settings, picture, entries)
        elif (name := settings.geometry.kind) not in SHAPES:
            shape, box = shape_at_hand(), settings.fluid.box
            is_right = isinstance(shape, OwnShape) and (shape.name, shape.box) == (name, box)
            settings._own_shape = shape if is_right else sample_shape(name, box)
        with explaining_chip(settings):
            check_consistency(settings)
    return settings


def _with_picture(settings: Settings, picture: OwnShape | OwnPicture | None, entries: dict[str, _Entry]) -> Settings:
    if not isinstance(picture, OwnPicture):
        raise Conflict(MASK_FILE, f"has lost its stored copy, {SOLIDS}", "Put that back into the folder.")
    settings._own_shape = picture
    check_extent(settings)
    if settings.fluid.kind == "mpcd":
        settings = _validate(entries | {"fluid.box": _Entry(box_around_mask(settings), "")})
        settings._own_shape = picture
    return settings


@functools.cache
def _preset(name: str, in_mpcd: bool) -> dict[str, _Entry]:
    """It may start from another preset, and have values of its own for MPCD."""
    table, source = read_toml(_PRESETS / f"{name}.toml"), f"preset {name}"
    below, for_mpcd = _preset(table.pop("preset"), in_mpcd) if "preset" in table else {}, table.pop("in_mpcd", {})
    return below | _entries(table, source) | _entries(for_mpcd if in_mpcd else {}, source)


def _ends_by_swimming(settings: Settings) -> bool:
    return not settings.flagella.is_even or settings.population.varies or settings.protocol.kind == "switching"


def _with_warnings(settings: Settings, given: Mapping[str, _Entry]) -> Settings:
    """About values that do not do what one might think. A whole file, as a result stores it, names them all."""
    warn = logging.getLogger(__name__).warning
    if "stokes.viscosity" in given and settings.stokes.viscosity != MATCHED_VISCOSITY:
        warn("stokes.viscosity is not the medium: it only changes the simulation's units. Set medium.viscosity.")
    own, box = settings.geometry, given.get("fluid.box")
    if MASK_FILE in given and own.mask_file != "none" and not own.has_picture:
        warn('%s is not used, since geometry.kind is "%s". Set that to "mask".', MASK_FILE, own.kind)
    if own.has_picture and box and convert_setting("fluid.box", *box) != settings.fluid.box:
        warn("fluid.box is not used. In MPCD it follows from the mask's picture and depth.")
    replaced = dict.fromkeys(["stokes.bead_friction", "flagella.twist_friction"], "flagella.radius")
    replaced = replaced if settings.flagella.radius != "none" else {}
    replaced |= {"flagella.count": "population.count_mean"} if settings.population.count_mean != "none" else {}
    for key, by in replaced.items():
        if key in given and by not in given:
            warn('%s takes the place of %s. Set it to "none" to use that.', by, key)
    return settings


def _curves_of_law(layer: dict[str, _Entry], below: dict[str, _Entry]) -> dict[str, _Entry]:
    """A layer that names a registered law gets its curves, unless it brings them along as a stored one does."""
    if "motor.law" not in layer or (law := convert_setting("motor.law", *layer["motor.law"])) in LAWS:
        return {}
    if "motor.curve" in layer or below.get("motor.law", (None,))[0] == law:
        return {}
    with _naming(layer):
        return _entries(law_curves(law), f'the law "{law}"')


def dotted_settings(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Nested tables as dotted keys, all of which must be settings. The values are not looked at."""
    return {key: entry.value for key, entry in _entries(table, source).items()}


def convert_setting(key: str, written: Any, source: str) -> Any:
    """One value, checked by itself."""
    try:
        return rule_of(key).convert(without_numpy(written))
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
    if not isinstance(table, Mapping):
        raise InputError(f'{table!r:.70} is no dictionary of settings. Write it like {{"motor.torque": "820 kT"}}.')
    version = table.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"format_version = {version}{_place(source)} is newer than this tumblelab, "
            f"which reads up to {FORMAT_VERSION}. Upgrade tumblelab."
        )
    entries: dict[str, _Entry] = {}
    for name, value in table.items():
        key = prefix + str(name).strip().lower()
        if key in FIELDS:
            found = {key: _Entry(value, source)}
        elif isinstance(value, Mapping) and key.count(".") < 3 and (value or keys_under(key, FIELDS)):
            found = _entries(value, source, f"{key}.")
        else:
            written = key if re.fullmatch(r"[\w.-]+", key) else f'"{key}"'
            raise InputError(f"{written} is not a setting{_place(source)}. {suggestion(key, FIELDS)}")
        for repeated in found.keys() & entries.keys():
            raise InputError(f"{repeated} is given twice{_place(source)}. Keep one.")
        entries |= found
    return entries


def _place(source: str) -> str:
    return f" ({source})" if source else ""


def _complaint(key: str, entries: dict[str, _Entry], problem: str, advice: str) -> InputError:
    value, source = entries[key]
    return InputError(f"{key} = {excerpt(value)} {problem}{_place(source)}. {advice}")


def _validate(entries: dict[str, _Entry]) -> Settings:
    nested: dict[str, Any] = {}
    for key, entry in entries.items():
        section, _, name = key.rpartition(".")
        (nested.setdefault(section, {}) if section else nested)[name] = entry.value
    medium = (convert_setting(key, *entries[key]) for key in _OF_THE_SCALES)
    try:
        with in_medium(Scales.of(*medium)):
            return Settings.model_validate(nested)
    except ValidationError as errors:
        first = errors.errors()[0]
        cause: BadValue = first["ctx"]["error"]
        raise _complaint(".".join(map(str, first["loc"])), entries, cause.problem, cause.advice) from None


@contextlib.contextmanager
def _naming(entries: dict[str, _Entry]) -> Iterator[None]:
    """Turns a conflict into a message with the value as it was written, and its source."""
    try:
        yield
    except Conflict as conflict:
        raise _complaint(conflict.key, entries, conflict.problem, conflict.advice) from conflict.__cause__
