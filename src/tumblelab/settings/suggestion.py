"""What someone may have meant by a key that is no setting. A guess is offered only if it is close."""

import difflib
from collections.abc import Collection, Iterable

from tumblelab.phrasing import either

_LEAST_LIKENESS = 0.8
_MOST_GUESSES = 4
# What belongs to a job, and the option that takes it.
_OF_A_JOB = {"cells": "events", "events": "events", "workers": "workers", "threads": "threads", "out": "out"}
_OUTCOMES = ("speed", "velocity", "tumble_angle", "tumble_rate")


def keys_under(section: str, keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key.startswith(f"{section}.")]


def suggestion(key: str, keys: Collection[str]) -> str:
    """A sentence of advice on a dotted `key`, in lower case, that is not among the known `keys`."""
    if inside := keys_under(key, keys):
        return f"It is a section, with {', '.join(inside)}."
    written, _, name = key.rpartition(".")
    if name in _OF_A_JOB:
        return f"Give it to the job that you start, as --{_OF_A_JOB[name]}."
    if name in _OUTCOMES and not keys_under(written, keys):
        return "It follows from the forces on the cell. `tumblelab fit` finds the settings that give a value you want."
    sections = list(dict.fromkeys(known.partition(".")[0] for known in keys if "." in known))
    meant = _closest(written or name, sections)
    own = keys_under(meant[0], keys) if meant else []
    guesses = (
        _with_names(own, [name])
        or _with_names(keys, [name])
        or _with_names(own, _closest(name, map(_name, own)))
        or [known for known in keys if known.replace(".", "_") == key.replace(".", "_")]
        or _with_words(own, name)
        or ([] if own else _with_names(keys, _closest(name, map(_name, keys))) or _with_words(keys, name))
    )
    if 0 < len(guesses) <= _MOST_GUESSES:
        return f"Did you mean {' or '.join(guesses)}?"
    if own:
        return f"The section {meant[0]} has {', '.join(map(_name, own))}."
    listing = either("`tumblelab config`", "`tumblelab.settings_to_toml`")
    return f"The sections are {', '.join(sections)}. {listing} lists their settings."


def _name(key: str) -> str:
    return key.rpartition(".")[2]


def _closest(word: str, known: Iterable[str]) -> list[str]:
    return difflib.get_close_matches(word, list(known), n=1, cutoff=_LEAST_LIKENESS)


def _with_names(keys: Iterable[str], names: list[str]) -> list[str]:
    return [key for key in keys if _name(key) in names]


def _with_words(keys: Iterable[str], name: str) -> list[str]:
    """The keys whose last part holds every word of `name`, as mask_pixel holds pixel."""
    return [key for key in keys if set(name.split("_")) <= set(_name(key).split("_"))]
