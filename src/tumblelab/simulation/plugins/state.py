"""A plug-in's state: the attributes that change while it runs, which a checkpoint keeps.

They are stored as JSON, since reading a pickle would run code. A change is detected by an attribute's digest. Stored
folders hold these digests, so what this module computes must stay as it is.
"""

import base64
import collections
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

from tumblelab.simulation.plugins.introspection import is_users, nested_code

_DEEPEST_ATTRIBUTE = 3
_ABSENT = {"absent": None}
_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def encode(value: Any) -> Any:
    """Convert plain data to a JSON value, without loss. Raise TypeError for anything else.

    Every dictionary in the result has one key, which names a type.
    """
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [encode(item) for item in value]
    if kind in _COLLECTIONS.values():
        return {kind.__name__: [encode(item) for item in (value if kind is tuple else sorted(value, key=repr))]}
    if kind is dict:
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if kind is collections.deque:
        return {"deque": [encode(list(value)), value.maxlen]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.kind in "biufcU":
        data = base64.b64encode(value.tobytes()).decode()
        return {"array" if kind is np.ndarray else "scalar": [value.dtype.str, value.shape, data]}
    if kind is np.random.Generator and type(value.bit_generator).__name__ in _BIT_GENERATORS:
        return {"generator": encode(value.bit_generator.state)}
    raise TypeError(f"{kind.__name__} is not plain data")


def decode(value: Any) -> Any:
    """Rebuild the data that `encode` was given."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind in ("array", "scalar"):
        array = np.frombuffer(base64.b64decode(content[2]), content[0]).reshape(content[1]).copy()
        return array if kind == "array" else array[()]
    content = decode(content)
    if kind == "generator":
        bits = {name: getattr(np.random, name) for name in _BIT_GENERATORS}[content["bit_generator"]]()
        bits.state = content
        return np.random.Generator(bits)
    return collections.deque(*content) if kind == "deque" else (_COLLECTIONS | {"dict": dict})[kind](content)


def attributes(plugin: Any, is_own: Callable[[type], bool] = is_users) -> dict[str, Any]:
    """Return a plug-in's attributes by dotted path, including those of the user's own objects within it."""
    return {path: value for path, value, is_opened in _walk(plugin, is_own) if not is_opened}


def nested_objects(plugin: Any) -> dict[str, Any]:
    """Return the user's own objects within a plug-in, whose attributes `attributes` lists, by dotted path."""
    return {path: value for path, value, is_opened in _walk(plugin, is_users) if is_opened}


def _walk(holder: Any, is_own: Callable[[type], bool], depth: int = 1) -> Iterator[tuple[str, Any, bool]]:
    """Yield each attribute's path, its value, and whether its own attributes follow."""
    for name, value in _fields_of(holder).items():
        is_nested = is_own(type(value)) and not isinstance(value, tuple) and depth < _DEEPEST_ATTRIBUTE
        inner = list(_walk(value, is_own, depth + 1)) if is_nested else []
        yield name, value, bool(inner)
        yield from ((f"{name}.{path}", item, is_opened) for path, item, is_opened in inner)


def attribute_digests(plugin: Any, is_own: Callable[[type], bool] = is_users) -> dict[str, str]:
    return {path: _digest(_describe(value)) for path, value in attributes(plugin, is_own).items()}


def class_digest(plugin: Any) -> str:
    """Hash a plug-in's methods, and the plain functions and constants that they name, as version 1 did."""
    return _digest(_code_of(type(plugin), set()))


def changed_attributes(plugin: Any, first: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """Find the attributes that no longer have their `first` digests.

    Returns their encoded values by path, and the paths of those that cannot be encoded.
    """
    now = attributes(plugin)
    saved, lost = dict.fromkeys(first.keys() - now.keys(), _ABSENT), []
    for path, value in now.items():
        if _digest(_describe(value)) != first.get(path):
            try:
                saved[path] = encode(value)
            except (TypeError, RecursionError):
                lost.append(path)
    return saved, lost


def restore_attributes(plugin: Any, saved: Mapping[str, Any]) -> None:
    """Set the attributes that `changed_attributes` found."""
    for path, value in saved.items():
        *owners, name = path.split(".")
        if any(part.startswith("__") for part in (*owners, name)):
            raise ValueError(f"{path} is not a plug-in's state")
        owner = functools.reduce(lambda holder, part: _fields_of(holder).get(part), owners, plugin)
        if owner is None:  # in a changed plug-in, which the user has accepted
            continue
        if value != _ABSENT:
            object.__setattr__(owner, name, decode(value))
        elif name in _fields_of(owner):
            object.__delattr__(owner, name)


def _fields_of(holder: Any) -> dict[str, Any]:
    slots = [name for kind in type(holder).__mro__ for name in vars(kind).get("__slots__", ()) if hasattr(holder, name)]
    found = {name: getattr(holder, name) for name in (*slots, *getattr(holder, "_fields", ()))}
    return {name: value for name, value in (found | getattr(holder, "__dict__", {})).items() if name[:2] != "__"}


def seems_users(definition: Any) -> bool:
    """Guess from the names of folders whether code is the user's. Stored digests depend on this very rule."""
    module = definition.__module__ or ""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    is_installed = module.partition(".")[0] in (*sys.stdlib_module_names, "tumblelab") or "-packages" in file
    return module == "__main__" or not is_installed


def _describe(value: Any, seen: set[int] | None = None) -> Any:
    """Describe a value for a digest. An object that is neither data nor code is described by its type."""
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
    """Describe code by its bytecode, and the constants and user's code that it names. Comments do not count."""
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
    """Describe the constants among these. A list or dictionary is left out: it may be a log, and not an input."""
    kinds = bool, int, float, str, tuple, np.generic, np.ndarray, type, types.FunctionType
    return {name: _describe(named[name], seen) for name in sorted(named) if isinstance(named[name], kinds)}


def _digest(description: Any) -> str:
    return hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]
