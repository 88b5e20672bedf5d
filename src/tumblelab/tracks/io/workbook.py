"""Tracks in an Excel workbook. A sheet is read as the text that Excel would save."""

import csv
import functools
import io
import itertools
import re
import warnings
import zipfile
from typing import Any

from tumblelab.errors import InputError
from tumblelab.tracks.io.columns import ColumnOptions
from tumblelab.tracks.io.delimited import HEADER_WITHIN_LINES, NoHeader, find_layout, read_delimited
from tumblelab.tracks.io.markup import Scan
from tumblelab.tracks.io.table import Origin, Table

UNPACKED_LIMIT_IN_BYTES = 250_000_000
PARTS_LIMIT = 2000
CELL_LIMIT = 20_000_000  # with the empty ones to the left of a value, which cost time but no space in the file
_EXCELS_ROWS = 1 << 20
_AS_CSV = "Save the sheet with the spots as CSV."
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")  # the namespaces of Strict Open XML


def _check_limits(origin: Origin, archive: zipfile.ZipFile) -> None:
    """Refuse a workbook that is too large or has unsafe XML. zipfile never unpacks more than a part declares."""
    parts = archive.infolist()
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError(f"{origin} is an archive, but no .xlsx workbook. Unpack it, or save it as .xlsx or CSV.")
    if len(parts) > PARTS_LIMIT or sum(part.file_size for part in parts) > UNPACKED_LIMIT_IN_BYTES:
        raise InputError(
            f"{origin} unpacks to more than the limit of {UNPACKED_LIMIT_IN_BYTES / 1e6:g} MB "
            f"or {PARTS_LIMIT} parts. {_AS_CSV}"
        )
    for part in parts:
        if part.filename.endswith((".xml", ".rels")):
            with archive.open(part) as stream:
                Scan(origin).run(iter(functools.partial(stream.read, 1 << 20), b""))


def _transitional(archive: zipfile.ZipFile) -> bytes | None:
    """Rewrite a workbook in Strict Open XML with the usual namespaces, which openpyxl needs. None for any other."""
    if not _STRICT.search(archive.read("xl/workbook.xml")):
        return None
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", archive.read(name)))
    return file.getvalue()


def _worksheets(data: bytes) -> list[Any]:
    from openpyxl.reader.excel import ExcelReader

    class WithoutCharts(ExcelReader):
        def read_chartsheet(self, sheet: Any, rel: Any) -> None:
            """They hold no spots, and openpyxl fails on an empty one."""

    reader = WithoutCharts(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    reader.read()
    return list(reader.wb.worksheets)


def _as_text(origin: Origin, sheet: Any, most_rows: int | None = None) -> str:
    sheet.reset_dimensions()  # some programs state them wrongly
    text, cells, width = io.StringIO(), 0, 0
    writer = csv.writer(text, lineterminator="\n")
    for number, row in enumerate(itertools.islice(sheet.iter_rows(values_only=True), most_rows)):
        # Rows end at their last value. A remark beside the table must not make a row longer than the header.
        width = max(width, len(row))
        cells += len(row)
        if cells > CELL_LIMIT or number >= _EXCELS_ROWS:
            raise InputError(f"{origin} is past the limit of {CELL_LIMIT:,} cells or {_EXCELS_ROWS:,} rows. {_AS_CSV}")
        writer.writerow(" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row)
    lines = text.getvalue().split("\n", HEADER_WITHIN_LINES)
    lines[:-1] = [line + "," * (width - len(next(csv.reader([line]), [""]) or [""])) for line in lines[:-1]]
    return "\n".join(lines)


def _choose(origin: Origin, sheets: list[Any], options: ColumnOptions, title: str | None) -> Any:
    if not sheets:
        raise InputError(f"{origin} has no sheet with cells. {_AS_CSV}")
    titles = ", ".join(f'"{sheet.title}"' for sheet in sheets)
    if title is not None:
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == str(title).casefold()]
        if not sheets:
            raise InputError(f'{origin} has no sheet "{title}". It has {titles:.300}.')
    fitting, refusals = [], []
    for sheet in sheets:
        try:
            find_layout(origin, _as_text(origin, sheet, HEADER_WITHIN_LINES), options)
            fitting.append(sheet)
        except NoHeader as refusal:
            refusals.append(refusal)
    if len(fitting) > 1:
        titles = ", ".join(f'"{sheet.title}"' for sheet in fitting)
        raise InputError(f"{origin} has spots in several sheets: {titles:.300}. Choose one with --sheet.")
    if not fitting:
        raise refusals[0]
    return fitting[0]


def read_workbook(origin: Origin, data: bytes, options: ColumnOptions, title: str | None) -> Table:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_limits(origin, archive)
            data = _transitional(archive) or data
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            sheets = _worksheets(data)
            sheet = _choose(origin, sheets, options, title)
            text = _as_text(origin, sheet)
    except InputError:
        raise
    except Exception as error:  # openpyxl has none of its own for a damaged file, and raises a dozen others
        raise InputError(f"{origin} cannot be read as a workbook: {error!s:.100}. {_AS_CSV}") from None
    table = read_delimited(Origin(f'{origin}, sheet "{sheet.title}"', "row"), text, options)
    if len(sheets) > 1:
        table.notes.insert(0, f'The sheet "{sheet.title}" was read.')
    return table
