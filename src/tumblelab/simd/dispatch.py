"""Calling a kernel many times with the same large arguments."""

import operator
from collections.abc import Callable
from typing import Any

import numba
from numba._dispatcher import compute_fingerprint


class RepeatedCall:
    """Calls `kernel(*arguments, count)`, and looks up the arguments' types only when one of them is replaced.

    Numba would inspect every array in them at every call, which takes as long as three steps of a cell.
    """

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel
        self._arguments: tuple[Any, ...] = ()
        self._types = b""
        self._compiled: dict[bytes, Callable[..., Any]] = {}

    def __call__(self, arguments: tuple[Any, ...], count: int) -> Any:
        if not self._arguments or not all(map(operator.is_, arguments, self._arguments)):
            types = compute_fingerprint(arguments)
            if types not in self._compiled:
                self._compiled[types] = self._kernel.compile((*map(numba.typeof, arguments), numba.intp))
            self._arguments, self._types = arguments, types
        return self._compiled[self._types](*arguments, count)
