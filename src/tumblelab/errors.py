"""The ways in which tumblelab stops early on purpose."""

import contextlib
from typing import Any


class _ForCaller(BaseException):
    """Its message names options on the command line, and arguments in Python."""

    def __init__(self, *args: object) -> None:
        # Kernels are compiled again when a module changes that they import at the top.
        from tumblelab.phrasing import callers_texts

        super().__init__(*args)
        self._verbatim = callers_texts()

    def __str__(self) -> str:
        from tumblelab.phrasing import for_caller

        return for_caller(super().__str__(), self._verbatim)


class InputError(_ForCaller, ValueError):
    """A setting, file or folder cannot be used. The command line exits with status 2."""


class SimulationError(_ForCaller, RuntimeError):
    """A simulation could not go on. Its output so far is kept, and the command line exits with status 1."""


class Interrupted(_ForCaller, KeyboardInterrupt):
    """A signal stopped a job, which saved itself first. The command line exits with 128 plus the signal's number."""

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


class BadValue(ValueError):
    """`problem` completes "key = value …", and `advice` says what would work."""

    def __init__(self, problem: str, advice: str) -> None:
        super().__init__(problem)
        self.problem, self.advice = problem, advice


class Conflict(BadValue):
    """A value that does not go with the others."""

    def __init__(self, key: str, problem: str, advice: str) -> None:
        super().__init__(problem, advice)
        self.key = key


def whole_number(value: Any, option: str) -> int:
    """Python's own integer for a count of any numeric type, such as NumPy's."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if int(value) == value:
            return int(value)
    raise InputError(f"{option} = {value!r} is not a whole number.")
