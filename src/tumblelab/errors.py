"""The ways in which tumblelab stops early on purpose."""

import contextlib
from typing import Any


class _ForCaller(BaseException):
    """An error whose message names options on the command line, and arguments in Python."""

    def __init__(self, *args: object) -> None:
        # Kernels are compiled again when a module changes that they import at the top.
        from tumblelab.phrasing import callers_texts

        super().__init__(*args)
        self._verbatim = callers_texts()

    def __str__(self) -> str:
        from tumblelab.phrasing import for_caller

        return for_caller(super().__str__(), self._verbatim)


class InputError(_ForCaller, ValueError):
    """A setting, file or folder cannot be used.

    The message names the cause, and says what would work. This is a `ValueError`. The command line prints it, and
    exits with status 2.

    Examples
    --------
    >>> import tumblelab
    >>> try:
    ...     tumblelab.load_settings(preset="e-coli", overrides={"body.length": 3})
    ... except tumblelab.InputError as error:
    ...     print(error)
    body.length = 3 has no unit. Write it like "80 a0" or "8 um".
    """


class SimulationError(_ForCaller, RuntimeError):
    """A simulation could not go on, for example because it became unstable.

    Its output so far is kept, and `load` opens it. In an ensemble a failed event raises nothing: its row has the
    status "failed" and a reason. This is a `RuntimeError`. The command line prints it, and exits with status 1.

    Examples
    --------
    >>> import tumblelab
    >>> brief = {"protocol.duration": "0.1 s", "output.report": False}
    >>> try:
    ...     result = tumblelab.run(tumblelab.load_settings(preset="e-coli", overrides=brief), "cell")
    ... except tumblelab.SimulationError:
    ...     result = tumblelab.load("cell")  # what was simulated before the failure
    >>> result.summary["status"]
    'finished'
    """


class Interrupted(_ForCaller, KeyboardInterrupt):
    """A signal, such as Ctrl-C or the end of a batch job, stopped a job, which saved itself first.

    `resume` goes on from there. This is a `KeyboardInterrupt`, so ``except Exception`` does not catch it. The command
    line exits with 128 plus the signal's number.

    Attributes
    ----------
    signal : int
        The signal's number: 2 for Ctrl-C, and 15 for SIGTERM.

    Examples
    --------
    >>> import tumblelab
    >>> import signal
    >>> def press_ctrl_c(progress):
    ...     if progress.done > 0:
    ...         signal.raise_signal(signal.SIGINT)
    >>> try:
    ...     tumblelab.run(tumblelab.load_settings(preset="e-coli"), "cell", progress=press_ctrl_c)
    ... except tumblelab.Interrupted as stop:
    ...     print(int(stop.signal), tumblelab.load("cell").summary["status"])
    2 interrupted
    """

    def __init__(self, message: str, signal: int) -> None:
        super().__init__(message)
        self.signal = signal


class BadValue(ValueError):
    """A value that cannot be used. `problem` completes "key = value …", and `advice` says what would work."""

    def __init__(self, problem: str, advice: str) -> None:
        super().__init__(problem)
        self.problem, self.advice = problem, advice


class Conflict(BadValue):
    """A value that does not go with the others."""

    def __init__(self, key: str, problem: str, advice: str) -> None:
        super().__init__(problem, advice)
        self.key = key


def whole_number(value: Any, option: str) -> int:
    """Convert a count of any numeric type, such as NumPy's, to Python's own integer."""
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if int(value) == value:
            return int(value)
    raise InputError(f"{option} = {value!r} is not a whole number.")
