"""Finding the table in text: its header, its separator, its rows of units, and its blocks."""

import csv
import functools
import io
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from tumblelab.errors import InputError
from tumblelab.tracks.io.columns import ROLES, TRACKERS_NAMES, ColumnOptions, Header, heading
from tumblelab.tracks.io.decimals import MISSING, as_numbers
from tumblelab.tracks.io.quantities import FRAME, PIXEL, is_length, is_time, plain, size_of, unit_name
from tumblelab.tracks.io.table import Origin, Table
from tumblelab.tracks.io.wide import Point, find_points, join_pivoted, one_row_per_spot, unpaired

HEADER_WITHIN_LINES = 100
_HEADER_WITHIN = 200_000  # characters
_SEPARATORS = (",", ";", "\t", "|", " ")
_NUMERIC = ("frame", "t", "x", "y", "z")
_SAMPLE = 200  # lines
_NO_TRACK = (*MISSING, "ø", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "total", "sum", "mean", "average")
_OPENS_BLOCK = "track #"  # in Icy's sheets, with the track's number to its right


class NoHeader(InputError):
    """The text has no table of spots."""


class _Layout(NamedTuple):
    header: Header
    separator: str
    top: list[list[str]]  # the header, and the rows of names and units below it
    first: int  # the number of lines above the spots
    block: tuple[int, str] | None  # the column of the cells that open a track, and the first track's number
    points: Sequence[Point]  # of a wide table
    has_row_names: bool
    width: int  # the number of columns, without unnamed ones at the end that the rows lack


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[].*?[)\]])?', line.lstrip("# "))
        return [cell.strip('"') for cell in cells]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(origin: Origin, lines: list[str], options: ColumnOptions) -> tuple[int, str, Header, list[Point]]:
    """The first header of a long table, or else that of a wide one with the most points."""
    nearest = None
    wide: list[tuple[int, str, Header, list[Point]]] = []
    above: dict[str, list[list[str]]] = {separator: [] for separator in _SEPARATORS}
    for number, separator in itertools.product(range(min(len(lines), HEADER_WITHIN_LINES)), _SEPARATORS):
        if wide and "x" not in lines[number].lower():
            continue
        cells = _split(lines[number], separator)
        pivoted = join_pivoted([_split(line, separator) for line in lines[number : number + 3]])
        if found := find_points(above[separator], pivoted or cells, options):
            wide.append((number + 2 * bool(pivoted), separator, *found))
        header = Header(cells, options)
        if not header.missing and not (wide and wide[-1][0] >= number):
            return number, separator, header, []
        if any(cells):
            above[separator].append(cells)
        if len(header.cells) > 2 and (nearest is None or len(header.roles) > len(nearest.roles)):
            nearest = header
    if wide:
        return max(wide, key=lambda found: len(found[3]))
    seen = (
        f" The nearest has {', '.join(nearest.cells):.200}, and lacks {' and '.join(nearest.missing)}."
        if nearest
        else ""
    )
    raise NoHeader(
        f"{origin} has no header line with columns for x, y and the time or frame.{seen} Export one row for each spot, "
        'with the columns track, t, x and y, or name yours, like --columns "track=cell,t=Time,x=Xc,y=Yc".'
    )


def _unit_in(cell: str) -> str:
    """Return the unit in a cell below the header, such as "(ms)" or "ms", or "" if it names none."""
    name, unit = heading(cell)
    bare = unit_name(cell)
    return unit or (bare if name[:1].isalpha() and (is_length(bare) or is_time(bare)) else "")


def _has_row_names(lines: list[str], separator: str, width: int) -> bool:
    """Whether each row starts with a name for which the header has no field, as R's write.table makes them."""
    lines = [line for line in lines if line.strip(f" {separator}") and not line.startswith("#")]
    rows = [_split(line, separator) for line in lines]
    if not any(any(row[width:]) for row in rows) or any(len(row) != width + 1 for row in rows[:-1]):
        return False
    are_names = all(re.match(rf'\s*(?:"|[^\W\d]|\d+\s*[{separator}])', line) for line in lines)
    return are_names and len({row[0] for row in rows}) == len(rows) > 1


def find_layout(origin: Origin, text: str, options: ColumnOptions) -> _Layout:
    lines = text[:_HEADER_WITHIN].split("\n")
    number, separator, header, points = _find_header(origin, lines, options)
    top = [header.cells]
    if has_row_names := _has_row_names(lines[number + 1 : number + _SAMPLE], separator, len(top[0])):
        top = [["", *top[0]]]
        header, points = find_points([], top[0], options) or (Header(top[0], options), [])
    # TrackMate repeats the names twice, and then gives the units.
    for line in lines[number + 1 : number + 10]:
        row = _split(line, separator)
        cells = dict(enumerate(cell.strip() for cell in row))
        x = cells.get(header.roles["x"][0], "")
        has_number = any(
            re.match(r"[-+−.,]*\d", cells.get(n, "")) for role in _NUMERIC for n in header.roles.get(role, ())
        )
        is_gap = bool(points) and not x and len(row) > 1 and not {"t", "frame"} & set(header.roles)
        if has_number or is_gap or not (heading(x).name in ("", "x", header.name_of("x")) or _unit_in(x)):
            break
        top.append(row)
    above = [_split(line, separator) for line in lines[:number]]
    marks = [
        (n, "".join(row[n + 1 : n + 2])) for row in above for n, cell in enumerate(row) if plain(cell) == _OPENS_BLOCK
    ]
    block = marks[-1] if marks and "track" not in header.roles else None
    first = number + len(top)
    longest = max((len(_split(line, separator)) for line in lines[first : first + _SAMPLE]), default=0)
    width = max(n + 1 for n, cell in enumerate(header.cells) if cell or n < longest)
    return _Layout(header, separator, top, first, block, points, has_row_names, width)


def _parse(text: str, layout: _Layout, columns: list[int], **options: Any) -> pd.DataFrame:
    """The columns with these numbers, indexed by line."""
    with warnings.catch_warnings(action="ignore", category=pd.errors.ParserWarning):
        rows: pd.DataFrame = pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=r"\s+" if layout.separator == " " else layout.separator,
            header=None,
            names=range(layout.width),
            index_col=False,
            skiprows=layout.first,
            usecols=columns,
            skip_blank_lines=False,
            skipinitialspace=True,
            **options,
        )
    return rows.set_axis(rows.index + layout.first + 1)


def _other_columns(text: str, layout: _Layout, taken: list[int]) -> pd.DataFrame:
    """Read the columns that have no role. One more counts the headers, in case files were joined with theirs."""
    cells, x = layout.header.cells, layout.header.roles["x"][0]
    free = [column for column in range(layout.width) if column not in taken]
    rows = _parse(text, layout, [x, *free], low_memory=False)
    others = {}
    for column in free:
        name, values = cells[column] or f"column {column + 1}", rows[column]
        if not pd.api.types.is_numeric_dtype(values):
            values = values.astype("string").str.strip()
        # A spreadsheet may name each film in its first row alone.
        is_sparse = values.count() == values.nunique()
        others[f"column {column + 1}" if name in others else name] = values.ffill() if is_sparse else values
    return pd.DataFrame(others | {"repeated header": (rows[x] == layout.top[0][x].strip()).cumsum()})


def _read_cells(origin: Origin, text: str, layout: _Layout, names: dict[int, str]) -> pd.DataFrame:
    """The columns with these numbers under these names, indexed by line."""
    header, separator, top, first, *_ = layout
    sample = [_split(line, separator) for line in text[:_HEADER_WITHIN].split("\n")[first : first + _SAMPLE]]
    if any(any(map(str.strip, row[len(header.cells) :])) for row in sample):
        raise InputError(
            f"{origin} has rows with more fields than its header. Name every column. "
            "Or do commas both separate fields and mark decimals?"
        )
    x = header.roles["x"][0]
    numeric = {column: name for column, name in names.items() if name.split()[0] in (*_NUMERIC, "likelihood")}

    def parse(kind: Any, decimal: str) -> pd.DataFrame:
        kinds = {column: kind if column in numeric else str for column in names}
        return _parse(text, layout, list(names), dtype=kinds, decimal=decimal).rename(columns=names)

    try:
        try:
            # The quick way does not weigh up what a comma means, so it is for the two usual conventions alone.
            has_comma = any("," in row[x] for row in sample if len(row) > x)
            return parse(float, "," if has_comma and separator == ";" else ".")
        except ValueError:
            rows = parse(str, ".")
    except (pd.errors.ParserError, pd.errors.EmptyDataError, IndexError) as error:
        if any(map(any, sample)):
            raise InputError(f"{origin} cannot be read as a table: {str(error).strip()}.") from None
        raise InputError(f"{origin} has a header, but no spots.") from None

    # A header may come again, where files were joined. One with other units or in another order is no number.
    again = rows[names[x]].notna()
    for column, name in numeric.items():
        known = {"", *(row[column].strip(" \ufeff").lower() for row in top if column < len(row))}
        again[again] = rows[name][again].fillna("").str.strip(" \ufeff").str.lower().isin(known).to_numpy()
    is_comment = rows.iloc[:, 0].fillna("").str.match(r"#(?![A-Z/0]+[!?]|N/A)|```")  # but not a spreadsheet's #DIV/0!
    rows = rows[~(again | is_comment)]
    for line in rows.index[rows[names[x]].str.match(r"\s*[(\[][^\d]*[)\]]\s*$", na=False)]:
        raise InputError(f"{origin.at(line)}: the units differ from those at the top. Give each table its own file.")
    numbers = as_numbers(origin, rows[list(numeric.values())], separator)
    return rows.drop(columns=numbers.columns).join(numbers)


def _labels(cells: pd.Series, are_numbers: bool = False) -> pd.Series:
    """Return the tracks' labels, with NaN for a spot without a track.

    TrackMate writes ø for that, which another encoding turns into any other sign.
    """
    labels = cells.str.strip()
    distinct = pd.Series(labels.dropna().unique(), dtype=labels.dtype)
    is_none = distinct.str.lower().isin(_NO_TRACK)
    if are_numbers and (has_digit := distinct.str.contains(r"\d")).any():
        is_none |= ~has_digit & ~distinct.str.contains("[a-zA-Z]")
    return labels.mask(labels.isin(distinct[is_none]))


def _with_tracks(layout: _Layout, rows: pd.DataFrame, names: dict[int, str]) -> pd.DataFrame:
    """Put each spot's label into the column track, if the table has labels."""
    if layout.block and "block" in rows:
        opens = rows["block"].str.strip().str.lower().isin([_OPENS_BLOCK])
        labels = _labels(pd.Series([layout.block[1], *rows.reindex(columns=["number"])["number"][opens]], dtype=object))
        if labels.hasnans or not labels.is_unique:  # the numbers start again in each group of tracks
            labels = pd.Series(labels.index + 1).astype(str)
        return rows.assign(track=labels.to_numpy()[opens.cumsum()]).dropna(subset=["x", "y"], how="all")
    if "track" not in rows:
        return rows
    *groups, track = (_labels(rows[names[n]], layout.header.has_lineages) for n in layout.header.roles["track"])
    for group in reversed(groups):
        if group.nunique() > 1:
            track = group + "/" + track
    return rows.assign(track=track)


def _units(origin: Origin, layout: _Layout, rows: pd.DataFrame) -> dict[str, str]:
    """Return each role's unit from the header, the rows below it and any columns of units, which must agree."""
    header = layout.header
    stated = {role: [header.units[role]] for role in _NUMERIC if role in header.roles}
    for role in stated:
        for column in header.roles[role]:
            below = [_unit_in(row[column]) for row in layout.top[1:] if column < len(row)]
            stated[role] += [header.headings[column].unit, *below]
    own_columns = {
        unit_name(unit) for name in ("unit", "time_unit") if name in rows for unit in rows[name].dropna().unique()
    }
    units: dict[str, str] = {}
    for role in stated.keys() - {"frame"}:
        wanted, fits = ("s", is_time) if role == "t" else ("um", is_length)
        named = [unit for unit in stated[role] if unit] + sorted(filter(fits, own_columns))
        if len({size_of(unit, wanted) or unit for unit in named}) > 1:
            raise InputError(f"{origin} gives {role} in {' and in '.join(dict.fromkeys(named)):.60}. Use one unit.")
        if named:
            units[role] = named[0]
    if header.implies_pixels or layout.block:
        units = dict.fromkeys("xz", PIXEL) | units
    # Icy counts frames in t, and so does Imaris in Time.
    if layout.block or (header.has_lineages and header.name_of("t") == "time" and "unit" in rows):
        units.setdefault("t", FRAME)
    return units


def _read_wide(origin: Origin, text: str, layout: _Layout, names: dict[int, str]) -> Table:
    header = layout.header
    notes = [f'The column "{name:.40}" is half a pair, and was left out.' for name in unpaired(header)]
    own = {
        column: f"{role} of column {column + 1}" for point in layout.points for role, column in point.columns.items()
    }
    rows = _with_tracks(layout, _read_cells(origin, text, layout, names | own), names)
    shared = rows[[role for role in ROLES if role in rows]]
    if not {"t", "frame"} & set(header.roles):
        # A row of empty fields is a frame in which no cell was seen. An empty line is none.
        lines = text.split("\n")
        shared = shared.assign(
            frame=pd.Series([bool(lines[n - 1].strip(" ")) for n in rows.index], rows.index).cumsum()
        )
        notes.append("No column holds the time, so each row was taken for the next frame.")
    spots = one_row_per_spot(origin, list(layout.points), shared, {n: rows[name] for n, name in own.items()}, notes)
    others = functools.partial(_other_columns, text, layout, list(names | own))
    spots = spots.rename_axis("line").reset_index()
    return Table(origin, spots, _units(origin, layout, rows), notes, header.unused, other_columns=others)


def _read_long(origin: Origin, text: str, layout: _Layout, names: dict[int, str]) -> Table:
    header = layout.header
    twins = {twin: column for column in names for twin in header.twins(column) if twin not in names}
    names |= {twin: f"{names[column]} again {twin}" for twin, column in twins.items()}
    if layout.block:
        marks = zip(range(layout.block[0], layout.width), ("block", "number"), strict=False)
        names = dict(marks) | names
    rows = _read_cells(origin, text, layout, names)
    for twin, column in twins.items():
        if not rows[names[twin]].equals(rows[names[column]]):
            raise InputError(f'{origin} has two columns named "{header.cells[column]}" that differ. Keep one.')

    rows = _with_tracks(layout, rows, names)
    units = _units(origin, layout, rows)
    rows = rows[[role for role in ROLES if role in rows]].dropna(how="all").rename_axis("line").reset_index()
    is_certain = "track" in header.options.named or (
        "track" in rows and header.name_of("track") in ("", *TRACKERS_NAMES) and rows["track"].nunique() > 1
    )
    others = functools.partial(_other_columns, text, layout, list(names))
    return Table(origin, rows, units, header.choices(), header.unused, header.has_lineages, is_certain, others)


def read_delimited(origin: Origin, text: str, options: ColumnOptions) -> Table:
    layout = find_layout(origin, text, options)
    header, names = layout.header, {}
    for role, columns in header.roles.items():
        for part, column in enumerate(columns):
            if column in names:
                raise InputError(f'--columns names "{header.cells[column]}" twice.')
            names[column] = f"{role} {part}" if part else role
    table = _read_wide(origin, text, layout, names) if layout.points else _read_long(origin, text, layout, names)
    if layout.has_row_names:
        table.notes.insert(0, "The header is one field short, so the first field was taken for R's row name.")
    return table
