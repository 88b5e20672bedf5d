"""Progress on standard error, and results on standard output."""

import contextlib
import json
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from rich.console import Console
from rich.table import Table
from rich.text import Text

from tumblelab.errors import Interrupted
from tumblelab.phrasing import printable
from tumblelab.progress import ProgressCallback, reporting

if TYPE_CHECKING:
    from tumblelab.fitting.result import Fit
    from tumblelab.results.result import Result
    from tumblelab.validation.measurement import Check


@contextlib.contextmanager
def progress_display() -> Iterator[ProgressCallback | None]:
    """A bar in a terminal, and a line now and then in a log. It also turns a stop by signal into the exit status."""
    try:
        with reporting(True) as progress:
            yield progress
    except Interrupted as stop:
        remark(str(stop))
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
    from tumblelab.results.io.folder import REPORT

    for sentence in headline(result):
        say(sentence)
    report = result.folder / REPORT
    say(f"Report: {report}" if report.exists() else f"Output: {result.folder}")


def print_fit(fit: "Fit") -> None:
    from tumblelab.fitting.wording import headline, ranges_table, targets_table
    from tumblelab.results.io.folder import REPORT

    for sentence in headline(fit):
        say(sentence)
    for table in (ranges_table(fit), targets_table(fit)) if fit.best else ():
        say("")
        print_table(list(table.columns), table.astype(str).to_numpy().tolist())
    say(f"Report: {fit.folder / REPORT}")


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_checks(checks: Sequence["Check"]) -> None:
    from tumblelab.results.formatting import with_error

    rows = [
        [
            check.name,
            with_error(*check.estimate, "{:.5g}"),
            with_error(check.expected, check.tolerance, "{:.5g}"),
            "pass" if check.passed else "FAIL",
            check.source,
        ]
        for check in checks
    ]
    print_table(["check", "measured ± standard error", "expected ± tolerance", "", "expected from"], rows)
