"""Taking apart the wrappers of functions that pickle would send by name, or together with their caches."""

import functools
from typing import Any

import numpy as np
from numba.core.serialize import ReduceMixin

_CACHED = type(functools.cache(abs))


def reduce_wrapper(value: Any) -> tuple[Any, ...] | None:
    """As `__reduce__` would, for a wrapper that has not been called yet. None for any other object."""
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
    """A function under one of Numba's decorators. Those with the same "uuid" are compiled once in a process."""
    return kind._rebuild(**states)
