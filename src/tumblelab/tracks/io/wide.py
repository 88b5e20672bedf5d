"""Tables with several pairs of x and y in a row: one for each cell, or for each part of its body."""

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tumblelab.errors import InputError
from tumblelab.tracks.io.columns import ColumnOptions, Header, heading
from tumblelab.tracks.io.table import Origin

_LEAST_LIKELIHOOD = 0.6  # DeepLabCut's own default for its pcutoff
_LABELLED = re.compile(r"(?:(.*?)(?:_|(?<=\d)))??([xyzt]|time|frame|likelihood)(?:(?:_|(?=\d))(.*))?")
_NO_POSITION = re.compile(r"(?<![a-z])(?:v|vel|velocity|speed|acc|acceleration|err|error|sd|std|sigma|size)(?![a-z])")
_NUMBERED_PART = re.compile(r"part|node|point|pt", re.IGNORECASE)
_CENTRES = ("centroid", "center", "centre")


@dataclass
class Point:
    """A cell, or a part of one. `columns` has those of x and y, and perhaps of z, t, frame and likelihood."""

    label: str
    cell: str = ""  # if the header states to which cell a part belongs
    columns: dict[str, int] = field(default_factory=dict)


def _role_and_label(cell: str) -> tuple[str, str]:
    name = heading(cell).name
    if not (found := _LABELLED.fullmatch(name)) or _NO_POSITION.search(name):
        return "", ""
    return found[2].replace("time", "t"), "_".join(filter(None, (found[1], found[3])))


def _points(cells: list[str]) -> list[Point]:
    """Where names repeat, the nth x goes with the nth y."""
    points: dict[tuple[str, int], Point] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for column, cell in enumerate(cells):
        role, label = _role_and_label(cell)
        if role:
            seen[role, label] += 1
            points.setdefault((label, seen[role, label]), Point(label)).columns[role] = column
    return [point for point in points.values() if {"x", "y"} <= point.columns.keys()]


def _label_from(row: list[str], point: Point) -> str:
    """Return a point's label in a row. A spreadsheet has it only in the first of its merged cells."""
    return next((row[n].strip() for n in sorted(point.columns.values()) if n < len(row) and row[n].strip()), "")


def _name_cells(points: list[Point], row: list[str]) -> None:
    """Label the points from the row above the header, if it names each. A shared column of times belongs to none."""
    shared = [role for role in ("t", "frame") if not all(role in point.columns for point in points)]
    for point in points:
        point.columns = {role: column for role, column in point.columns.items() if role not in shared}
    names = [_label_from(row, point) for point in points]
    if all(names) and len(set(names)) == len(names):
        for point, name in zip(points, names, strict=True):
            point.label = name


def _name_parts(points: list[Point], above: list[list[str]]) -> list[Point]:
    """Label the points from DeepLabCut's rows: the scorer, perhaps the individuals, and the body parts."""
    second = above[-2] if len(above) > 1 else []
    owners = [_label_from(second, point) for point in points]
    has_individuals = "individuals" in map(str.lower, second) or len(set(owners)) > 1
    for point, owner in zip(points, owners, strict=True):
        point.label, point.cell = _label_from(above[-1], point), owner * has_individuals
    return [point for point in points if point.cell != "single"] or points  # under which it files landmarks


def join_pivoted(rows: list[list[str]]) -> list[str] | None:
    """One header from the three rows that pandas writes after a pivot: the axes, the cells, and the index's name."""
    if len(rows) < 3 or len(rows[0]) != len(rows[1]) or not all(rows) or rows[0][0] or any(rows[2][1:]):
        return None
    is_pivoted = rows[2][0] and {"x", "y"} <= {_role_and_label(cell)[0] for cell in rows[0]} and all(rows[1][1:])
    return [rows[2][0], *map("{1} {0}".format, rows[0][1:], rows[1][1:])] if is_pivoted else None


def find_points(above: list[list[str]], cells: list[str], options: ColumnOptions) -> tuple[Header, list[Point]] | None:
    """The header and its points, if these cells are the last row of a wide table's header."""
    if not (points := _points(cells)):
        return None
    names = [cell.strip().lower() for cell in cells]
    is_bare = bool(above) and not any(point.label for point in points)
    if is_deeplabcut := is_bare and ("coords" in names or names.count("likelihood") == len(points) > 1):
        cells = ["frame" if name == "coords" else cell for name, cell in zip(names, cells, strict=True)]
        points = _name_parts(points, above)
    elif is_bare and sum(map(bool, above[-1])) >= len(points) > 1:
        cells = [cell.strip() or "".join(above[-1][n : n + 1]) for n, cell in enumerate(cells)]
    header = Header(cells, options)
    if not is_deeplabcut:
        if "track" in header.roles and "instance_score" not in header.names:  # SLEAP has a pair for each part
            return None
        # Beside a plain x and y, only numbered pairs are further cells.
        is_numbered = len(points) > 1 and all(re.fullmatch(r"([1-9]\d*)?", point.label) for point in points)
        if not header.missing if options.named.get("x") else "x" in header.roles and not is_numbered:
            return None
        if not any(point.label for point in points):
            _name_cells(points, above[-1] if above else [])
    if requested := options.named.get("x"):
        points = [point for point in points if heading(point.label).name == _role_and_label(requested)[1]]
    if not points or any(name and role not in (*header.roles, *"xy") for role, name in options.named.items()):
        return None
    for role in "frame", "t", *"xyz":
        own = [point.columns[role] for point in points if role in point.columns]
        if options.named.get(role) == "" or (role in ("t", "frame") and len(own) < len(points)):
            for point in points:
                point.columns.pop(role, None)
        elif own:
            header.roles[role], header.units[role] = own, header.headings[own[0]].unit
    header.is_in_pixels |= is_deeplabcut
    return (header, points) if {"x", "y"} <= header.roles.keys() else None


def unpaired(header: Header) -> list[str]:
    """The names of an x without its y, or of a y without its x."""
    paired = {column for point in _points(header.cells) for column in point.columns.values()}
    return [cell for n, cell in enumerate(header.cells) if _role_and_label(cell)[0] in ("x", "y") and n not in paired]


def _move_together(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether two points stay close, and at one distance, compared with how far they travel."""
    distance = pd.Series(np.hypot(first["x"] - second["x"], first["y"] - second["y"]))
    spread = np.hypot(first["x"].std(), first["y"].std())
    return bool(distance.quantile(0.9) - distance.quantile(0.1) < 0.3 * spread and distance.median() < 2 * spread)


def _cells_of(origin: Origin, points: list[Point], spots: list[pd.DataFrame]) -> list[str]:
    """The cell of each point, in a table without a column of tracks."""
    labels = [point.label for point in points]
    if all(point.cell for point in points):
        return [point.cell for point in points]
    stems = {re.sub(r"\d+", "", label) for label in labels}
    if len(stems) > 1 or _NUMBERED_PART.search(labels[0]):
        # The parts of one cell stand side by side, or else in the same order for each cell.
        pairs = [(0, n) for n in range(1, len(points))] + [(n - 1, n) for n in range(2, len(points))]
        together = {pair: _move_together(spots[pair[0]], spots[pair[1]]) for pair in pairs}
        if all(together.values()):
            return ["1"] * len(points)
        for first, second in (pair for pair in pairs if together[pair]):
            raise InputError(
                f'in {origin}, "{labels[first]:.40}" and "{labels[second]:.40}" move together, but not all points do, '
                "so it is unclear which are cells. Keep one pair of columns for each cell, named x1, y1, x2, y2, …"
            )
    return labels if all(labels) and len(set(labels)) == len(labels) else [str(n + 1) for n in range(len(labels))]


def _without_false_positions(spots: list[pd.DataFrame], notes: list[str]) -> None:
    unlikely = placeholders = 0
    for each in spots:
        is_placeholder = (each["x"] == each["y"]) & each["x"].isin([0, -1])
        is_placeholder &= is_placeholder.sum() > 1  # a track may well start at the origin
        likelihood = each.pop("likelihood") if "likelihood" in each else 1.0
        is_unlikely = each["x"].notna() & (likelihood < _LEAST_LIKELIHOOD)
        each.loc[is_placeholder | is_unlikely, ["x", "y"]] = np.nan
        unlikely, placeholders = unlikely + is_unlikely.sum(), placeholders + (is_placeholder & ~is_unlikely).sum()
    if unlikely:
        notes.append(f"{unlikely} positions with a likelihood below {_LEAST_LIKELIHOOD} were taken for gaps.")
    if placeholders:
        notes.append(f"{placeholders} positions at (0, 0) or (-1, -1) were taken for gaps.")


def one_row_per_spot(
    origin: Origin, points: list[Point], shared: pd.DataFrame, columns: dict[int, pd.Series], notes: list[str]
) -> pd.DataFrame:
    """Reshape a wide table into a long one.

    `shared` has the columns that hold for a whole row, and `columns` those of the points, all indexed by line.
    """
    if len({"z" in point.columns for point in points}) > 1:
        raise InputError(f'{origin} has z for some of its points only. Leave it out with --columns "z=".')
    spots = [shared.assign(**{role: columns[n] for role, n in point.columns.items()}) for point in points]
    _without_false_positions(spots, notes)
    if empty := [point.label or str(n + 1) for n, point in enumerate(points) if spots[n][["x", "y"]].dropna().empty]:
        notes.append(f"There is no position for {', '.join(empty):.100}.")
    cells: dict[str, dict[str, pd.DataFrame]] = {}
    owners = [""] * len(points) if "track" in shared else _cells_of(origin, points, spots)
    for cell, point, each in zip(owners, points, spots, strict=True):
        if each["x"].notna().any() or len(empty) == len(points):
            cells.setdefault(cell, {})[point.label] = each
    if "track" not in shared:
        notes.append(f"The pairs of x and y were read as {len(cells)} cell(s): {', '.join(cells):.100}.")
    tracks, axes = [], [axis for axis in "xyz" if axis in spots[0]]
    for cell, parts in cells.items():
        names = [name for name in parts if name.lower() in _CENTRES] or list(parts)
        track = parts[names[0]].assign(**{axis: sum(parts[n][axis] for n in names) / len(names) for axis in axes})
        if len(parts) > 1 or "track" in shared:
            notes.append(
                f"A cell's position is {'the mean of ' * (len(names) > 1)}its {', '.join(names):.100}."
                + f' --columns "x={names[0]:.40}.x,y={names[0]:.40}.y" takes one part alone.' * (len(names) > 1)
            )
        tracks.append((track if "track" in shared else track.assign(track=cell)).dropna(subset=["x", "y"], how="all"))
    return pd.concat(tracks)
