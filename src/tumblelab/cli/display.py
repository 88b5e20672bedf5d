"""Progress on standard error, and results on standard output."""

import contextlib
import datetime
import json
import sys
import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, TaskProgressColumn, TextColumn
from rich.progress import Progress as Bars
from rich.table import Table
from rich.text import Text

from tumblelab.cli import printable
from tumblelab.errors import Interrupted
from tumblelab.progress import Progress, ProgressCallback

if TYPE_CHECKING:
    from tumblelab.fitting.result import Fit
    from tumblelab.results.result import Result
    from tumblelab.validation.measurement import Check

_SECONDS_BETWEEN_LOG_LINES = 20


class _Pace:
    """The time left in a stage, at the pace since its first sign of progress, which leaves out compilation."""

    def __init__(self, first: Progress) -> None:
        self.stage, self._done, self._since, self._moving = first.stage, first.done, time.monotonic(), False

    def describe(self, now: Progress) -> str:
        if not self._moving:
            self._moving, self._done, self._since = now.done > self._done, now.done, time.monotonic()
        if now.done <= self._done:
            return now.note
        seconds = (time.monotonic() - self._since) * (now.total - now.done) / (now.done - self._done)
        return f"{datetime.timedelta(seconds=round(max(seconds, 0)))} left  {now.note}".rstrip()


@contextlib.contextmanager
def progress_display() -> Iterator[ProgressCallback]:
    """A bar in a terminal, and a line now and then in a log. It also turns a stop by signal into the exit status."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    bars = Bars(
        *columns, TextColumn("{task.fields[left]}", markup=False), console=console, transient=True, refresh_per_second=4
    )
    task = bars.add_task("", total=None, left="")
    pace, logged_at = _Pace(Progress("", 0, 0)), 0.0

    def show(now: Progress) -> None:
        nonlocal pace, logged_at
        if now.stage != pace.stage:
            pace, logged_at = _Pace(now), 0.0
        left = pace.describe(now)
        bars.update(task, description=now.stage, completed=now.done, total=now.total or None, left=left)
        if not console.is_terminal and time.monotonic() - logged_at > _SECONDS_BETWEEN_LOG_LINES:
            share = f" {now.done / now.total:.0%}" if now.total else ""
            console.print(f"{now.stage}{share}  {left}".rstrip())
            logged_at = time.monotonic()

    try:
        with bars if console.is_terminal else contextlib.nullcontext():
            yield show
    except Interrupted as stop:
        console.print(printable(str(stop)))
        sys.exit(128 + stop.signal)


def say(text: str) -> None:
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(printable(text))


def remark(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*header, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def print_result(result: "Result") -> None:
    from tumblelab.report.wording import headline
    from tumblelab.results.folder import REPORT

    for sentence in headline(result):
        say(sentence)
    report = result.folder / REPORT
    say(f"Report: {report}" if report.exists() else f"Output: {result.folder}")


def print_fit(fit: "Fit") -> None:
    from tumblelab.fitting.wording import headline, ranges_table, targets_table
    from tumblelab.results.folder import REPORT

    for sentence in headline(fit):
        say(sentence)
    for table in (ranges_table(fit), targets_table(fit)) if fit.best else ():
        say("")
        print_table(list(table.columns), table.astype(str).to_numpy().tolist())
    say(f"Report: {fit.folder / REPORT}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_checks(checks: Sequence["Check"]) -> None:
    rows = [
        [
            check.name,
            f"{check.estimate.value:.5g}",
            f"{check.estimate.error:.2g}" if check.estimate.error else "",
            f"{check.expected:.5g}",
            f"{check.tolerance:.2g}",
            "pass" if check.passed else "FAIL",
            check.source,
        ]
        for check in checks
    ]
    print_table(["check", "measured", "error", "expected", "tolerance", "", "expected from"], rows)
