"""Motor laws and shapes from a script. Each is turned into data, so that no worker or stored folder needs its code."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tumblelab.errors import BadValue, Conflict, InputError
from tumblelab.settings.kinds import Choice
from tumblelab.settings.schema import LAWS, MASK, MOST_CURVE_POINTS, SHAPES, OwnShape
from tumblelab.settings.units import A0_IN_UM

MOST_NODES = 30_000_000
_SPEEDS = np.concatenate([np.arange(1000.0), np.arange(1000.0, 30001, 10)])  # Hz
_CURVE_ERROR = 0.002  # of the full torque
_SLOPES = (0.7, 1.3)  # of a signed distance near its surface

_laws: dict[str, dict[str, list[list[Any]]]] = {}
_shapes: dict[str, Callable[..., Any]] = {}
_history: list[str] = []


def register_motor_law(
    name: str, forwards: Callable[[float], float], in_reverse: Callable[[float], float] | None = None
) -> None:
    """Make `name` a value of motor.law. Each function gives the share of motor.torque at a speed in Hz."""
    name = _new_name(name, LAWS, "motor law")
    reverse = _points(name, in_reverse) if in_reverse else []
    _laws[name] = {"motor.curve": _points(name, forwards), "motor.reverse_curve": reverse}


def register_shape(name: str, distance_um: Callable[..., Any]) -> None:
    """Make `name` a value of geometry.kind.

    `distance_um(x, y, z)` takes arrays in µm from the box's centre. It gives the distance from the nearest surface,
    which is negative within a solid.
    """
    if not callable(distance_um):
        raise InputError(f"the shape {name!r} needs a function of x, y and z, not {type(distance_um).__name__}.")
    _shapes[_new_name(name, SHAPES, "shape")] = distance_um


def registrations() -> int:
    """How many there have been."""
    return len(_history)


def _new_name(name: str, built_in: tuple[str, ...], what: str) -> str:
    try:
        word = Choice(is_open=True).convert(name)
    except BadValue:
        raise InputError(f"{name!r} cannot name a {what}. Use up to 40 letters, digits and dashes.") from None
    if word in built_in:
        raise InputError(f'the {what} "{word}" is built in. Choose another name.')
    _history.append(word)
    return word


def _points(name: str, share_at: Callable[[float], float]) -> list[list[Any]]:
    """A few straight pieces that follow the function. A share below −1 counts as −1."""
    try:
        shares = np.maximum([float(share_at(speed)) for speed in _SPEEDS.tolist()], -1)
    except Exception as error:
        raise InputError(f'the motor law "{name}" raised {type(error).__name__}: {error}') from error
    for speed, share in zip(_SPEEDS[~(shares <= 1)], shares[~(shares <= 1)], strict=True):
        raise InputError(f'the motor law "{name}" gives {share:g} at {speed:g} Hz. A share of the torque is at most 1.')
    kept = [0, len(_SPEEDS) - 1]
    while (errors := abs(np.interp(_SPEEDS, _SPEEDS[kept], shares[kept]) - shares)).max() > _CURVE_ERROR:
        if len(kept) == MOST_CURVE_POINTS:
            raise InputError(f'the motor law "{name}" is too rough to be followed by {len(kept)} points. Smooth it.')
        kept = sorted([*kept, int(errors.argmax())])
    return [[f"{_SPEEDS[point]:g} Hz", round(float(shares[point]), 6)] for point in kept]


def law_curves(name: str) -> dict[str, Any]:
    """The settings that a registered law stands for."""
    if name not in _laws:
        raise _unknown("motor.law", [*LAWS, *_laws], "register_motor_law")
    return _laws[name]


def sample_shape(name: str, box: tuple[float, ...]) -> OwnShape:
    if name == MASK and name not in _shapes:
        raise Conflict("geometry.kind", "needs a picture", "Name a PNG or TIFF file in geometry.mask_file.")
    if name not in _shapes:
        raise _unknown("geometry.kind", [*dict.fromkeys([*SHAPES, MASK, *_shapes])], "register_shape")
    counts = [round(side) + 1 for side in box]
    if math.prod(counts) > MOST_NODES:
        raise Conflict("fluid.box", f'has over {MOST_NODES} cells, the limit for "{name}"', "Use a smaller box.")
    x, y, z = ((np.arange(count) - (count - 1) / 2) * A0_IN_UM for count in counts)
    nodes = np.empty(counts, np.float32)
    try:
        for layer, place in zip(nodes, x, strict=True):
            layer[:] = _shapes[name](np.full(layer.shape, place), *np.meshgrid(y, z, indexing="ij")) / A0_IN_UM
    except Exception as error:
        problem = f"raised {type(error).__name__}: {error}"
        raise Conflict("geometry.kind", problem, "Its function takes three arrays, and gives one.") from error
    for axis in range(3):
        nodes = nodes if np.ptp(nodes, axis).any() else nodes.take([0], axis)
    _require_distance(nodes)
    return own_shape(name, box, nodes)


def own_shape(name: str, box: tuple[float, ...], nodes: NDArray[Any]) -> OwnShape:
    nodes = np.ascontiguousarray(nodes, np.float32)
    return OwnShape(name, tuple(map(float, box)), hashlib.sha256(nodes.data).hexdigest()[:16], nodes)


def _require_distance(nodes: NDArray[Any]) -> None:
    if not np.isfinite(nodes).all():
        raise Conflict("geometry.kind", "gives a distance that is not finite", "Mend its function.")
    near = abs(nodes) < 1.5
    squares = sum(np.gradient(nodes, axis=axis)[near] ** 2 for axis in range(3) if nodes.shape[axis] > 1)
    slope = float(np.sqrt(np.median(squares))) if near.any() else math.nan
    if not _SLOPES[0] < slope < _SLOPES[1]:
        problem = f"changes by {slope:.2g} µm per µm at its surface" if near.any() else "has no surface in fluid.box"
        raise Conflict("geometry.kind", problem, "Its function must give the distance in µm, negative in a solid.")


def _unknown(key: str, known: list[str], function: str) -> Conflict:
    return Conflict(key, "is not a choice", f"Use {Choice(*known).describe()}, or call tumblelab.{function} first.")
