"""A plug-in's attributes. Those that change while it runs are its state, which a checkpoint keeps.

Stored folders hold the digests of this module, so what it computes must stay as it is.
"""

import contextlib
import dis
import functools
import hashlib
import inspect
import json
import sys
import types
from collections.abc import Callable, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from tumblelab.simulation.plugins.origin import is_users
from tumblelab.simulation.plugins.plain import decode, encode
from tumblelab.simulation.plugins.reach import nested_code

_DEEPEST_ATTRIBUTE = 3
_ABSENT = {"absent": None}


def attributes(plugin: Any, is_own: Callable[[type], bool] = is_users) -> dict[str, Any]:
    """By dotted path. An object of the user's own classes within it is looked into."""
    return {path: value for path, value, is_opened in _walk(plugin, is_own) if not is_opened}


def holders(plugin: Any) -> dict[str, Any]:
    """The objects that `attributes` looks into, by dotted path."""
    return {path: value for path, value, is_opened in _walk(plugin, is_users) if is_opened}


def _walk(holder: Any, is_own: Callable[[type], bool], depth: int = 1) -> Iterator[tuple[str, Any, bool]]:
    for name, value in _own(holder).items():
        is_nested = is_own(type(value)) and not isinstance(value, tuple) and depth < _DEEPEST_ATTRIBUTE
        inner = list(_walk(value, is_own, depth + 1)) if is_nested else []
        yield name, value, bool(inner)
        yield from ((f"{name}.{path}", item, is_opened) for path, item, is_opened in inner)


def attribute_digests(plugin: Any, is_own: Callable[[type], bool] = is_users) -> dict[str, str]:
    return {path: _digest(_describe(value)) for path, value in attributes(plugin, is_own).items()}


def class_digest(plugin: Any) -> str:
    """Of its methods, and the plain functions and constants that they name."""
    return _digest(_code_of(type(plugin), set()))


def changes(plugin: Any, first: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """The attributes that no longer have their `first` digests, encoded, and those of them that cannot be."""
    now = attributes(plugin)
    saved, lost = dict.fromkeys(first.keys() - now.keys(), _ABSENT), []
    for path, value in now.items():
        if _digest(_describe(value)) != first.get(path):
            try:
                saved[path] = encode(value)
            except (TypeError, RecursionError):
                lost.append(path)
    return saved, lost


def restore(plugin: Any, saved: Mapping[str, Any]) -> None:
    for path, value in saved.items():
        *owners, name = path.split(".")
        if any(part.startswith("__") for part in (*owners, name)):
            raise ValueError(f"{path} is not a plug-in's state")
        owner = functools.reduce(lambda holder, part: _own(holder).get(part), owners, plugin)
        if owner is None:  # in a changed plug-in, which the user has accepted
            continue
        if value != _ABSENT:
            object.__setattr__(owner, name, decode(value))
        elif name in _own(owner):
            object.__delattr__(owner, name)


def _own(holder: Any) -> dict[str, Any]:
    slots = [name for kind in type(holder).__mro__ for name in vars(kind).get("__slots__", ()) if hasattr(holder, name)]
    found = {name: getattr(holder, name) for name in (*slots, *getattr(holder, "_fields", ()))}
    return {name: value for name, value in (found | getattr(holder, "__dict__", {})).items() if name[:2] != "__"}


def seems_users(definition: Any) -> bool:
    """A rough `is_users`, by the names of folders."""
    module = definition.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_installed = module.partition(".")[0] in (*sys.stdlib_module_names, "tumblelab") or "-packages" in file
    return module == "__main__" or not is_installed


def _describe(value: Any, seen: set[int] | None = None) -> Any:
    """For a digest. Of an object that is neither data nor code, only the type is known."""
    seen = set() if seen is None else seen
    with contextlib.suppress(TypeError, RecursionError):
        return encode(value)
    if id(value) in seen:
        return "seen"
    if inspect.isclass(value) or isinstance(value, types.FunctionType):
        return _code_of(value, seen)
    seen.add(id(value))
    if isinstance(value, functools.partial):
        value = value.func, value.args, value.keywords
    if isinstance(value, list | tuple | dict):
        return [_describe(item, seen) for item in (list(value.items()) if isinstance(value, dict) else value)]
    if hasattr(value, "to_numpy"):  # a table of pandas
        return _describe(value.to_numpy().tolist(), seen)
    return str(value) if isinstance(value, PurePath | np.ufunc) else type(value).__name__


def _code_of(definition: Any, seen: set[int]) -> Any:
    """Its instructions, and the constants and the user's code that it names. Line numbers and comments do not count."""
    if id(definition) in seen or not seems_users(definition):
        return definition.__name__
    seen.add(id(definition))
    if inspect.isclass(definition):
        members = {name: member for name, member in vars(definition).items() if name[:2] != "__" or name == "__init__"}
        named = {name: getattr(each, "__func__", getattr(each, "fget", each)) for name, each in members.items()}
        return [[_code_of(base, seen) for base in definition.__bases__], _constants(named, seen)]
    codes = list(nested_code(definition.__code__))
    steps = [step for code in codes for step in dis.get_instructions(code)]
    written = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    outside = dict(inspect.getclosurevars(definition).nonlocals) | {
        step.argval: definition.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"
    }
    arguments = [None if inspect.iscode(step.argval) else _describe(step.argval) for step in steps]
    named = {name: value for name, value in outside.items() if name not in written}
    return [[step.opname for step in steps], arguments, _describe(definition.__defaults__), _constants(named, seen)]


def _constants(named: Mapping[str, Any], seen: set[int]) -> Any:
    """Lists and dictionaries outside the plug-in are left out: they are as likely to be its log as its input."""
    kinds = bool, int, float, str, tuple, np.generic, np.ndarray, type, types.FunctionType
    return {name: _describe(named[name], seen) for name in sorted(named) if isinstance(named[name], kinds)}


def _digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]
