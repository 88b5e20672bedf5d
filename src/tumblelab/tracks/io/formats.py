"""Telling a file's format from its content, and handing it to its reader."""

import os
import re
from pathlib import Path

import pandas as pd

from tumblelab.errors import InputError
from tumblelab.settings.files.textfile import decode, read_bytes
from tumblelab.tracks.io.columns import ColumnOptions, Header
from tumblelab.tracks.io.delimited import read_delimited
from tumblelab.tracks.io.markup import read_markup
from tumblelab.tracks.io.table import FILE_LIMIT_IN_BYTES, Origin, Table
from tumblelab.tracks.io.workbook import read_workbook

_EXPORT = "Export a CSV table with one row for each spot, and the columns track, t, x and y."
_FROM_PYTHON = "Load it with pandas, and give the data frame to tumblelab.read_tracks or save it with to_csv."
_FROM_MATLAB = (
    "For a cell array c with [t x y] for each track, export it with: "
    "id = repelem((1:numel(c))', cellfun('size', c(:), 1)); "
    "writetable(array2table([id vertcat(c{:})], 'VariableNames', {'track' 't' 'x' 'y'}), 'tracks.csv')"
)
# By their first bytes: the formats that are not read, and the way out of each.
_OTHERS = {
    rb"MATLAB \d": f"a MATLAB file, whose arrays do not say what their columns hold. {_FROM_MATLAB}",
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as a plain .xlsx or as CSV.",
    rb"\x89HDF": f"an HDF5 file. From Imaris, export the statistic Position. From trackpy: {_FROM_PYTHON}",
    rb"PAR1|ARROW1|\x80[\x02-\x05]|\x93NUMPY": f"a file of Python or Arrow. {_FROM_PYTHON}",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!": "compressed. Unpack it first.",
    rb"II[*+]\x00|MM\x00[*+]|\x89PNG|\xff\xd8\xff|RIFF|....ftyp": (
        "an image or a film. Track the cells first, with TrackMate or trackpy, and export the spots."
    ),
    rb"MTrackJ \S+ Data File": "MTrackJ's own file. Press Measure in MTrackJ, and save the table of points.",
    rb'\s*(?:\{\s*"|\[\s*[\[{])': f"JSON. {_EXPORT}",
}


def _from_levels(frame: pd.DataFrame, options: ColumnOptions) -> Table:
    if "coords" in frame.columns.names:
        origin = Origin("the data frame", "row", offset=-frame.columns.nlevels - 1)
        return read_delimited(origin, frame.rename_axis(index=None).to_csv(lineterminator="\n"), options)
    return _from_data_frame(frame.set_axis([" ".join(map(str, name)) for name in frame.columns], axis=1), options)


def _from_data_frame(frame: pd.DataFrame, options: ColumnOptions) -> Table:
    """Read a data frame by way of text, so that one which holds TrackMate's rows of units reads as the file does."""
    if frame.columns.nlevels > 1 and any(frame.columns.names):  # as DeepLabCut's, or after a pivot
        return _from_levels(frame, options)
    if frame.index.nlevels > 1 or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(str(name[0] if isinstance(name, tuple) else name).split()) for name in frame.columns]
    header = Header(names, options)
    used = {n for columns in header.roles.values() for column in columns for n in (column, *header.twins(column))}
    cells, is_long = {}, "track" in header.roles and not header.missing
    for n in range(len(names)):
        column = frame.iloc[:, n].reset_index(drop=True)
        if n in used and column.dtype.kind in "mM":
            column = (column - column.min() if column.dtype.kind == "M" else column).dt.total_seconds()
            names[n] = f"{header.headings[n].name} (s)"
        # Writing text is slow, so measurements that cannot be a film's label or a further cell are left out.
        is_needless = n not in used and column.dtype.kind == "f" and is_long and column.nunique() > len(column) / 2
        cells[n] = pd.Series("", index=column.index, dtype="category") if is_needless else column
    levels = [frame.columns.get_level_values(level) for level in range(1, frame.columns.nlevels)]
    top = pd.DataFrame([names, *([re.sub("^Unnamed: .*", "", str(name)) for name in level] for level in levels)])
    text = "".join(part.to_csv(index=False, header=False, lineterminator="\n") for part in (top, pd.DataFrame(cells)))
    return read_delimited(Origin("the data frame", "row", offset=-len(top) - 1), text, options)


def read_table(source: str | Path | pd.DataFrame, options: ColumnOptions, sheet: str | None) -> Table:
    if isinstance(source, pd.DataFrame):
        return _from_data_frame(source, options)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"tracks are read from a file's path or a data frame, not from a {type(source).__name__}.")
    path = Path(source)
    origin, data = Origin(str(path)), read_bytes(path, FILE_LIMIT_IN_BYTES)
    if not data:
        raise InputError(f"{path} is empty: it has no header line and no spots. Export it again.")
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(origin, data, options, sheet)
    for start, advice in _OTHERS.items():
        if re.match(start, data[:100], re.DOTALL):
            raise InputError(f"{path} is {advice}")
    if sheet is not None:
        raise InputError(f"{path} is no workbook. Leave out --sheet.")
    try:
        text = decode(data, path)
    except InputError as error:
        raise InputError(f"{error} {_EXPORT} Save it in UTF-8.") from None
    del data
    if not re.match(r"\s*<(?:\?xml|!--|!DOCTYPE|TrackMate|Tracks|root|html)", text):
        return read_delimited(origin, text, options)
    table = read_markup(origin, text)
    if any(options.named.values()):
        raise InputError(f'{path} is XML, which has no columns to name. --columns can only leave some out, like "z=".')
    table.rows = table.rows.drop(columns=[role for role in options.named if role in ("t", "z")], errors="ignore")
    return table
