"""Plain data to JSON and back, exactly. Reading it runs no code, as a pickle would."""

import base64
import collections
from typing import Any

import numpy as np

_COLLECTIONS: dict[str, Any] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


def encode(value: Any) -> Any:
    """Raises TypeError for anything else. Every dictionary in the result has one key, which names a type."""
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
