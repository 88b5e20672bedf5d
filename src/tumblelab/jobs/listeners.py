"""What a long job listens for: signals that ask it to stop, and Numba's notices that it is compiling."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from numba.core import event

from tumblelab.progress import Progress, ProgressCallback


@contextlib.contextmanager
def stop_requests() -> Iterator[list[int]]:
    """Yield a list that collects SIGINT and SIGTERM, so that the job can save first. A second Ctrl-C does not wait."""
    received: list[int] = []

    def listen(number: int, frame: Any) -> None:
        if signal.SIGINT in received and number == signal.SIGINT:
            raise KeyboardInterrupt
        received.append(number)

    wanted = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    # None stands for a handler of a program that embeds Python. It could not be put back, so it stays.
    earlier = {number: handler for number in wanted if (handler := signal.getsignal(number)) is not None}
    for number in earlier:
        signal.signal(number, listen)
    try:
        yield received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


class _Announcer(event.Listener):
    def __init__(self, progress: ProgressCallback) -> None:
        self._progress = progress

    def on_start(self, _: Any) -> None:
        self._progress(Progress("compiling", 0, 0, "only the first start does this"))

    def on_end(self, _: Any) -> None:
        pass


def announcing_compilation(progress: ProgressCallback | None) -> contextlib.AbstractContextManager[Any]:
    """Tell `progress` why nothing moves while kernels are compiled. Kernels from the cache cause no notice."""
    return event.install_listener("numba:compile", _Announcer(progress)) if progress else contextlib.nullcontext()
