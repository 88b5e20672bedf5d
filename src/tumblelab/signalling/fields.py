"""Attractant fields with a formula. A field gives the concentration at positions of shape (3,) or (3, n), at a time."""

from typing import Any, NamedTuple, Protocol

import numpy as np

LARGEST_EXPONENT = 70.0  # so that a concentration stays within single precision


class Field(Protocol):
    def __call__(self, position: Any, time: float) -> Any: ...


class Linear(NamedTuple):
    concentration: float
    length: float

    def __call__(self, position: Any, time: float) -> Any:
        return self.concentration * np.maximum(1 + position[0] / self.length, 0.0)


class Exponential(NamedTuple):
    concentration: float
    length: float

    def __call__(self, position: Any, time: float) -> Any:
        return self.concentration * np.exp(np.minimum(position[0] / self.length, LARGEST_EXPONENT))


class Step(NamedTuple):
    """The whole medium changes at once. At the step's own time it has not yet, so a step at 0 meets an adapted cell."""

    before: float
    after: float
    time: float

    def __call__(self, position: Any, time: float) -> Any:
        return (self.after if time > self.time else self.before) + 0 * position[0]
