"""How a long job reports its progress, and the bar that shows it in a terminal, a log or a notebook."""

import collections
import contextlib
import datetime
import html
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from tumblelab.errors import InputError

_SECONDS_BETWEEN_LOG_LINES, _SECONDS_BETWEEN_REDRAWS = 20, 0.25


class Progress(NamedTuple):
    """How far a job has come. A function that you give as `progress` is called with one of these, again and again.

    Attributes
    ----------
    stage : str
        What the job is doing, in a few words.
    done : float
        The work done in this stage, in the stage's own unit, such as simulated time or events.
    total : float
        The work of the whole stage, in the same unit. It may be an estimate that changes, and is 0 if unknown.
    note : str
        A remark to show beside it, or "".

    Examples
    --------
    >>> from tumblelab.progress import Progress
    >>> def show(progress):  # give it to a job as progress=show
    ...     if progress.total:
    ...         print(f"{progress.stage}: {progress.done / progress.total:.0%}")
    >>> show(Progress("events", done=30, total=120))
    events: 25%
    """

    stage: str
    done: float
    total: float
    note: str = ""


class TaskProgress(Progress):
    """Progress that counts whole tasks, of which `workers` run side by side."""

    workers = 1


ProgressCallback = Callable[[Progress], None]
ProgressOption = ProgressCallback | bool | None


@contextlib.contextmanager
def reporting(progress: ProgressOption) -> Iterator[ProgressCallback | None]:
    """The function to call for a public argument `progress`. True is a bar, which goes when the block ends."""
    if progress is True:
        with (_notebook_bar if _in_notebook() else _terminal_bar)() as draw:
            pace = _Pace()
            yield lambda now: draw(now._replace(note=pace.describe(now)))
    elif callable(progress):
        yield progress
    elif progress:
        raise InputError(f"progress = {progress!r:.70} cannot be used. Give True for a bar, or a function.")
    else:
        yield None


class _Pace:
    """Estimates the time left in a stage."""

    def __init__(self) -> None:
        self._stage, self._done, self._since, self._moving = "", 0.0, 0.0, False
        self._tasks = _Tasks(0)

    def describe(self, now: Progress) -> str:
        if now.stage != self._stage:
            self._stage, self._done, self._moving = now.stage, now.done, False
            self._tasks = _Tasks(int(now.done))
        seconds = self._tasks.seconds_left(now) if isinstance(now, TaskProgress) else self._seconds_left(now)
        if seconds is None:
            return now.note
        return f"{datetime.timedelta(seconds=round(max(seconds, 0)))} left  {now.note}".rstrip()

    def _seconds_left(self, now: Progress) -> float | None:
        """Extrapolate the pace since the first sign of progress, which leaves out compilation."""
        if not self._moving:
            self._moving, self._done, self._since = now.done > self._done, now.done, time.monotonic()
        if now.done <= self._done:
            return None
        return (time.monotonic() - self._since) * (now.total - now.done) / (now.done - self._done)


class _Tasks:
    """The time left for tasks that run side by side. Those under way are credited with the time that they have had.

    The count of finished tasks alone would miss that work, which is much of it if each worker has only a few.
    """

    def __init__(self, done: int) -> None:
        self._done = done
        self._starts: collections.deque[float] = collections.deque()  # of the tasks under way, taken to end in turn
        self._finished, self._seconds, self._is_warm = 0, 0.0, False

    def seconds_left(self, now: TaskProgress) -> float | None:
        clock, left = time.monotonic(), int(now.total - now.done)
        for _ in range(int(now.done) - self._done):
            if not self._is_warm and self._finished >= now.workers:  # a worker's first task includes compilation
                self._finished, self._seconds, self._is_warm = 0, 0.0, True
            self._finished += 1
            self._seconds += clock - (self._starts.popleft() if self._starts else clock)
        self._done, running = int(now.done), min(now.workers, left)
        self._starts += [clock] * (running - len(self._starts))
        while len(self._starts) > running:
            self._starts.pop()
        if not (self._finished and running):
            return None
        overdue = [clock - start for start in self._starts if clock - start > self._seconds / self._finished]
        each = (self._seconds + sum(overdue)) / (self._finished + len(overdue))
        rounds, last = divmod(left - 1, running)
        return max(self._starts[last] + each - clock, 0) + rounds * each


def _line(now: Progress) -> str:
    percent = f" {now.done / now.total:.0%}" if now.total else ""
    return f"{now.stage}{percent}  {now.note}".rstrip()


def _now_and_then(draw: ProgressCallback, seconds: float) -> ProgressCallback:
    """Wrap `draw` so that it is called at each new stage, and otherwise at most once in so many seconds."""
    stage, drawn_at = "", 0.0

    def draw_if_due(now: Progress) -> None:
        nonlocal stage, drawn_at
        if now.stage != stage or time.monotonic() - drawn_at > seconds:
            draw(now)
            stage, drawn_at = now.stage, time.monotonic()

    return draw_if_due


@contextlib.contextmanager
def _terminal_bar() -> Iterator[ProgressCallback]:
    """A bar on standard error, or a line now and then if that is no terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, TaskProgressColumn, TextColumn
    from rich.progress import Progress as Bars

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    if not console.is_terminal:
        yield _now_and_then(lambda now: console.print(_line(now)), _SECONDS_BETWEEN_LOG_LINES)
        return
    stage, note = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[note]}"))
    columns = stage, BarColumn(), TaskProgressColumn(), note
    with Bars(*columns, console=console, transient=True, refresh_per_second=1 / _SECONDS_BETWEEN_REDRAWS) as bars:
        task = bars.add_task("", total=None, note="")
        yield lambda now: bars.update(
            task, description=now.stage, completed=now.done, total=now.total or None, note=now.note
        )


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def _notebook_bar() -> Iterator[ProgressCallback]:
    """A bar in plain HTML, which needs no widgets. Its last state stays in the cell's output."""
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def draw(now: Progress) -> None:
        filled = f' value="{now.done / now.total:.3f}"' if now.total else ""
        text = _line(now)
        handle.update({"text/html": f"<progress{filled}></progress> {html.escape(text)}", "text/plain": text}, raw=True)

    started, last = time.monotonic(), Progress("stopped", 0, 1)
    try:
        yield _now_and_then(draw, _SECONDS_BETWEEN_REDRAWS)
        last = Progress("done", 1, 1)
    finally:
        draw(last._replace(note=f"after {datetime.timedelta(seconds=round(time.monotonic() - started))}"))
