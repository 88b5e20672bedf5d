"""Writing and reading events.csv, cells.csv and encounters.csv. Their format version is in summary.json."""

import csv
import io
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tumblelab.errors import InputError
from tumblelab.results.io.folder import CELLS, once_free, write_text
from tumblelab.results.io.lock import require_claim
from tumblelab.simulation.measure.columns import OF_THE_CELL, RUN_IN_LABORATORY_UNITS
from tumblelab.simulation.measure.events import RAN, STATUSES, Event
from tumblelab.simulation.measure.stalls import STALLED_FRACTION

if TYPE_CHECKING:
    import pandas as pd

EVENT_COLUMNS = list(Event(0).row())
_REQUIRED_COLUMNS = EVENT_COLUMNS[:10]
RUN_COLUMNS = ["speed_a0_per_tau0", "bundle_period_tau0", "body_period_tau0", "height_a0"]
_TUMBLING = ["recorded_s", "tumbles", "tumbles_per_s"]
POSTURE_COLUMNS = ["normal_share", "share_at_wall", "pitch_deg"]
CELL_COLUMNS = ["cell", "status", *_TUMBLING, *RUN_IN_LABORATORY_UNITS, *POSTURE_COLUMNS, *OF_THE_CELL]
CELL_COLUMNS += ["bundled", "reason", *RUN_COLUMNS, STALLED_FRACTION]
_TEXTS = ["reason", "forms", "flagella_um", "anchors"]
_FORMULA = re.compile(r"\s*(?![-+]?(\d+\.?\d*|\.\d+|inf)([eE][-+]?\d+)?$)[=+@-]")  # but no number


def without_formula(text: str) -> str:
    """Put an apostrophe in front of a text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def as_cell(value: Any) -> str:
    """Format a value for a CSV table: ten significant digits, and nothing for what is unknown."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return f"{value:.10g}" if isinstance(value, float) else without_formula(str(value))


def as_csv(table: "pd.DataFrame", digits: int) -> str:
    """Return a data frame as CSV text that is safe to open in a spreadsheet, with this many significant digits."""
    texts = {
        name: table[name].map(lambda value: without_formula(value) if isinstance(value, str) else value)
        for name in table.select_dtypes(exclude=["number", "bool"]).columns
    }
    return table.assign(**texts).to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n")


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([as_cell(value) for value in row] for row in rows)
    return text.getvalue()


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    write_text(path, _lines([columns, *([row.get(column) for column in columns] for row in rows)]))


def columns_of(rows: Iterable[Iterable[str]], first: Iterable[str]) -> list[str]:
    """List the columns `first`, and then any others that the rows have."""
    return list(dict.fromkeys(itertools.chain(first, *rows)))


def append_row(path: Path, columns: Sequence[str], row: Mapping[str, Any]) -> None:
    """Add a row and wait until it is on the disk. If the disk is full, no half row stays."""
    line = _lines([[row.get(column) for column in columns]]).encode()
    require_claim(path.parent)
    with once_free(path, lambda: path.open("ab", buffering=0)) as file:
        size = file.tell()
        try:
            while line:
                line = line[file.write(line) :]
            os.fsync(file.fileno())
        except OSError:
            file.truncate(size)
            raise


def read_events(path: Path, as_text: bool = False, swept: Sequence[str] = ()) -> "pd.DataFrame":
    """Read events.csv or cells.csv, leaving out a last row that a power cut left unfinished."""
    import pandas as pd

    required = CELL_COLUMNS[:5] if path.name == CELLS else _REQUIRED_COLUMNS
    try:
        text = path.read_text(encoding="utf-8-sig")
        head, _, last = text.rpartition("\n")
        whole = len(next(csv.reader([last]), [])) == text.partition("\n")[0].count(",") + 1
        flags = {"bundled": "boolean", "escaped": "boolean"}
        kinds: Any = str if as_text else flags | dict.fromkeys([*_TEXTS, *swept], str)
        table = pd.read_csv(io.StringIO(text if whole else head), dtype=kinds, keep_default_na=not as_text)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path} is damaged: {str(error).strip()}.") from None
    for column in [*required, *swept]:
        if column not in table:
            raise InputError(f"{path} is damaged: it has no column {column}. Was it saved by a spreadsheet?")
    for key in swept:
        table[key] = table[key].str.removeprefix("'")
    numbers = table[required].drop(columns="status").replace("", None)
    unreadable = (numbers.notna() & numbers.apply(pd.to_numeric, errors="coerce").isna()).any(axis=1)
    for row in table.index[unreadable | ~table["status"].isin([*STATUSES, RAN]) | numbers[required[0]].isna()]:
        raise InputError(f"{path} is damaged: row {row + 1} is not an event.")
    return table
