"""How a long job is asked to stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def stop_requests() -> Iterator[list[int]]:
    """Yields a list that collects SIGINT and SIGTERM, so that the job can save first. A second Ctrl-C does not wait."""
    heard: list[int] = []

    def listen(number: int, frame: Any) -> None:
        if signal.SIGINT in heard and number == signal.SIGINT:
            raise KeyboardInterrupt
        heard.append(number)

    wanted = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    # None stands for a handler of a program that embeds Python. It could not be put back, so it stays.
    earlier = {number: handler for number in wanted if (handler := signal.getsignal(number)) is not None}
    for number in earlier:
        signal.signal(number, listen)
    try:
        yield heard
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
