"""Settings as a flat list of dotted keys, and as commented TOML."""

import functools
import json
import textwrap
import zlib
from typing import Any

from tumblelab.settings.kinds import as_written
from tumblelab.settings.schema import FIELDS, Settings, rule_of


def allowed_values(key: str) -> str:
    return rule_of(key).describe()


def flatten(settings: Settings) -> dict[str, Any]:
    """Every value by its dotted key, in the simulation's units."""
    return {key: functools.reduce(getattr, key.split("."), settings) for key in FIELDS}


def settings_as_table(settings: Settings) -> dict[str, Any]:
    """Dotted keys with values as written, which `load_settings` takes as overrides."""
    return {key: as_written(value) for key, value in flatten(settings).items()}


def differences(old: Settings, new: Settings) -> dict[str, tuple[str, str]]:
    """The keys whose meaning differs, each with both values as written. "8 um" means the same as "80 a0"."""
    before, after = flatten(old), flatten(new)
    changes = {
        key: (toml_value(abridged(key, before[key])), toml_value(abridged(key, after[key])))
        for key in FIELDS
        if key != "format_version" and (before[key] != after[key] or type(before[key]) is not type(after[key]))
    }
    if old.geometry.has_picture and new.geometry.has_picture:
        name, renamed = changes.pop("geometry.mask_file", (toml_value(old.geometry.mask_file), ""))
        if old.own_shape != new.own_shape:
            changes["geometry.mask_file"] = (name, renamed or "another picture of that name")
    elif old.own_shape and new.own_shape and old.own_shape != new.own_shape:
        changes.setdefault("geometry.kind", (toml_value(old.geometry.kind), "another shape of that name"))
    return changes


def abridged(key: str, value: Any) -> Any:
    """The value, with a checksum in place of a registered attractant's long text."""
    if key != "attractant.samples" or value == "none":
        return value
    return f"{value.split()[2]} samples, checksum {zlib.crc32(value.encode()):08x}"


def toml_value(value: Any) -> str:
    return json.dumps(as_written(value), ensure_ascii=False)


def excerpt(written: Any) -> str:
    """Whatever a user wrote, short enough for a message."""
    return json.dumps(written, ensure_ascii=False, default=str)[:100]


def label(value: Any) -> str:
    """A setting's value as a table shows it."""
    written = as_written(value)
    return written if isinstance(written, str) else toml_value(value).replace('"', "")


def settings_to_toml(settings: Settings) -> str:
    """Write out every setting as TOML, with its meaning and its allowed values as a comment.

    Parameters
    ----------
    settings : Settings
        From `load_settings`, or those of a result.

    Returns
    -------
    str
        What ``tumblelab config`` prints. Quantities are in the units that they were given in. Saved as UTF-8, the text
        loads back to the same settings.

    Examples
    --------
    >>> import pathlib, tumblelab
    >>> settings = tumblelab.load_settings(preset="e-coli", overrides={"body.length": "3.2 um"})
    >>> _ = pathlib.Path("my.toml").write_text(tumblelab.settings_to_toml(settings), encoding="utf-8")
    >>> tumblelab.load_settings("my.toml") == settings
    True
    """
    lines, current = [], ""
    for key, value in flatten(settings).items():
        section, _, name = key.rpartition(".")
        if section != current:
            lines += ["", f"# {type(getattr(settings, section)).__doc__}", f"[{section}]"]
            current = section
        comment = f"{FIELDS[key].description} ({allowed_values(key)})"
        lines += textwrap.wrap(comment, 100, initial_indent="# ", subsequent_indent="# ")
        lines.append(f"{name} = {toml_value(value)}")
    return "\n".join(lines) + "\n"
