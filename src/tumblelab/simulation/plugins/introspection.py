"""Looking into Python's objects: whose code a function is, and which function a decorator wraps."""

import functools
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.core.serialize import ReduceMixin

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()
_CACHED = type(functools.cache(abs))


def namespace_of(definition: Any) -> dict[str, Any]:
    """Return the globals of a module, or of the module in which a function or a class was written."""
    if isinstance(definition, types.ModuleType):
        return vars(definition)
    if isinstance(definition, types.FunctionType):
        return definition.__globals__  # a decorator may have copied another function's __module__
    return getattr(sys.modules.get(definition.__module__), "__dict__", {"__name__": definition.__module__})


def package_of(definition: Any) -> str:
    return str(namespace_of(definition).get("__name__")).partition(".")[0]


def is_users(definition: Any) -> bool:
    """Whether a module, a function or a class is neither Python's, nor tumblelab's, nor of an installed library."""
    names, package = namespace_of(definition), package_of(definition)
    file = names.get("__file__") or next(iter(names.get("__path__", ())), None)
    if package == "__main__" or package.startswith("tumblelab_plugin_"):
        return True
    if file is None:
        parent = sys.modules.get(package)
        if parent is not None and vars(parent) is not names:
            return is_users(parent)
        return package not in sys.stdlib_module_names
    return package != "tumblelab" and not _is_installed(file, package)


@functools.cache
def _is_installed(file: str, package: str) -> bool:
    path = Path(file)
    if path.suffix in (".so", ".pyd"):  # there is no code to read
        return True
    if package in sys.stdlib_module_names and path.resolve().is_relative_to(_STANDARD_LIBRARY):
        return True
    # A folder's name alone proves nothing. An installer leaves its records beside the packages.
    return any(
        any(folder.glob("*.*-info" if folder.name in ("site-packages", "dist-packages") else f"{package}-*.dist-info"))
        for folder in path.parents
    )


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield a code object, and those of the functions and comprehensions within it."""
    yield code
    for constant in filter(inspect.iscode, code.co_consts):
        yield from nested_code(constant)


def reduce_wrapper(value: Any) -> tuple[Any, ...] | None:
    """Take a decorated function apart like `__reduce__`, but without its caches. Return None for any other object.

    Pickle would send such a wrapper by its name, or together with what it has cached.
    """
    if isinstance(value, _CACHED):
        return _cached, (value.__wrapped__, value.cache_parameters())
    if isinstance(value, functools.cached_property):
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if isinstance(value, np.vectorize):
        return object.__new__, (type(value),), vars(value) | {"_ufunc": {}}
    if isinstance(value, ReduceMixin):
        states = value._reduce_states()
        states |= {"uuid": None} if "uuid" in states else {}
        states |= {"siglist": []} if states.get("frozen") is False else {}
        return compiled, (value._reduce_class(), states)
    return None


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def compiled(kind: Any, states: dict[str, Any]) -> Any:
    """Rebuild a function under one of Numba's decorators. Those with the same "uuid" are compiled once in a process."""
    return kind._rebuild(**states)
