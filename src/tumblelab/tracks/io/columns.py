"""Which column of a header holds what, and in which unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from tumblelab.errors import InputError
from tumblelab.tracks.io.quantities import PIXEL, is_length, plain, unit_name

ROLES = ("track", "frame", "t", "x", "y", "z")
_NUMBERED = ("_id", "id", "", "_no", "_nr", "_n", "_num", "_number", "_index", "_idx")
_AXIS = ("position_{}", "{}", "pos_{}", "{}_position", "{}_pos", "{}pos", "pos{}", "centroid_{}", "center_{}")


def _numbered(*stems: str) -> tuple[str, ...]:
    return tuple(stem + ending for stem in stems for ending in _NUMBERED)


TRACKERS_NAMES = ("track_id", "trackid", "particle", *_numbered("track", "trajectory", "traj", "particle"), "tid")
# For each role, the names that it may have, best first.
_NAMES = {
    "track": (*TRACKERS_NAMES, "cell", *_numbered("cell", "bacterium", "object"), "id"),
    "frame": ("frame", *_numbered("frame"), "time_index"),
    "t": ("position_t", "t", "time", "timestamp", "elapsed_time"),
    **{axis: tuple(form.format(axis) for form in _AXIS) for axis in "xyz"},
    "unit": ("unit", "units", "position_unit", "length_unit", "space_unit", "spatial_unit", "x_unit"),
    "time_unit": ("time_unit", "time_units", "t_unit"),
}
_SLICES = _numbered("slice")  # ImageJ's name for the frames of a plain stack
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]\s*(.*?)\s*[)\]]")
_UNITS = r"px|pix|pixels?|[nmuμ]m|microns?|(?:nano|micro|milli)?met(?:er|re)s?|[muμ]?s|m?sec|seconds|min"
_DOTTED = re.compile(rf"\.\.({_UNITS}|c?m)\.")  # R turns "x (um)" into "x..um."
_COPY = re.compile(r"(\s*[(\[][^(\[]*[)\]])(\.\d+)$")  # pandas and R name a second "x (um)" "x (um).1"
_SUFFIXED = re.compile(
    rf"(.+?)(?:[_ ]in)?[_/ .]+({_UNITS})|([xyz]|[xyz]_?\d+(?=_)|.+_[xyz](?=_))[_ .]?(px|[nmuμ]m|m|cm|slices?|voxels?)"
)
_NUMBER_SIGN = re.compile(r"(?<=\w)[ _]?(?:#|(?<=[ _])n(?:[^\x00-\x7f]|[?⁄\d])+)$")  # "track #" and "Track n°"


class Heading(NamedTuple):
    name: str
    unit: str


def heading(cell: str) -> Heading:
    text = _COPY.sub(r"\2\1", _DOTTED.sub(r" (\1)", plain(cell).lstrip("#\ufeff").strip()))
    found = _BRACKETED.fullmatch(text) or _SUFFIXED.fullmatch(text)
    name, unit = (group for group in found.groups() if group is not None) if found else (text, "")
    # A lone "m" after an axis is ImageJ's centre of mass, XM, and no metre.
    if text in ("xm", "ym", "zm"):
        name, unit = text, ""
    return Heading(re.sub(r"[\s.-]+", "_", _NUMBER_SIGN.sub("_no", name)), unit_name(unit))


@dataclass(frozen=True)
class ColumnOptions:
    """What the user's options say about the columns."""

    named: Mapping[str, str] = field(default_factory=dict)  # "" leaves a role out
    in_pixels: str = ""  # the axes whose pixels have been given a size

    def __post_init__(self) -> None:
        if not isinstance(self.named, Mapping) or not all(isinstance(name, str) for name in self.named.values()):
            raise InputError('columns must give the names of columns, like {"track": "cell", "x": "Xc"}.')
        for role in self.named:
            if role not in ROLES:
                raise InputError(f'--columns cannot name "{role}". Use {", ".join(ROLES)}.')


class Header:
    """A row of names. `roles` has the columns that could be matched: one each, or several that make up a track."""

    def __init__(self, cells: list[str], options: ColumnOptions) -> None:
        self.cells, self.headings, self.options = [cell.strip() for cell in cells], list(map(heading, cells)), options
        self.names = {each.name for each in self.headings}
        self.roles: dict[str, list[int]] = {}
        self.units: dict[str, str] = {}
        self.is_in_pixels = bool(self.names & {"instance_score", "probid1"})  # from SLEAP or idTracker
        for role, given in options.named.items():
            self._take_named(role, given)
        for role, names in _NAMES.items():
            self._take_known(role, names)
        if "t" not in self.roles:
            self._take_known("frame", _SLICES)
        # MTrackJ numbers tracks within each cluster.
        if self.name_of("track") == "tid" and "cid" in self.names and "track" not in options.named:
            self.roles["track"][:0] = self._called("cid")

    def _called(self, name: str) -> list[int]:
        return [column for column, each in enumerate(self.headings) if each.name == name]

    def _take_named(self, role: str, given: str) -> None:
        """Take the column that the user names. A unit in that name picks among namesakes, or fills in a missing one."""
        columns = []
        for part in given.split("+") if role == "track" and heading(given) not in self.headings else [given]:
            name, unit = heading(part)
            fitting = [n for n in self._called(name) if name and (self.headings[n].unit in ("", unit) or not unit)]
            if not fitting:
                return
            columns.append(min(fitting, key=lambda n: self.headings[n].unit != unit))
        self.roles[role], self.units[role] = columns, self.headings[columns[0]].unit or unit

    def _take_known(self, role: str, names: tuple[str, ...]) -> None:
        if role in self.roles or role in self.options.named:
            return
        taken = {column for columns in self.roles.values() for column in columns}
        # In the tables of TrackMate and Imaris, ID numbers the spots.
        for name in (name for name in names if name in self.names and not (name == "id" and self.has_lineages)):
            if free := [column for column in self._called(name) if column not in taken]:
                wants_pixels = role in self.options.in_pixels
                best = min(free, key=lambda n: (self.headings[n].unit in ("", PIXEL)) != wants_pixels)
                self.roles[role], self.units[role] = [best], self.headings[best].unit
                return

    def name_of(self, role: str) -> str:
        return self.headings[self.roles[role][-1]].name if role in self.roles else ""

    def twins(self, column: int) -> list[int]:
        """The other columns with the same name and unit. trackpy writes its index beside the columns it came from."""
        return [n for n, each in enumerate(self.headings) if each == self.headings[column] and n != column]

    @property
    def has_lineages(self) -> bool:
        return "position_x" in self.names

    @property
    def missing(self) -> list[str]:
        named = [f'"{given}"' for role, given in self.options.named.items() if given.strip() and role not in self.roles]
        clock = [] if {"t", "frame"} & set(self.roles) else ["the time or frame"]
        return named or [axis for axis in "xy" if axis not in self.roles] + clock

    @property
    def implies_pixels(self) -> bool:
        """Whether positions without a unit are pixels: from trackpy or Manual Tracking, or beside an x with a unit."""
        units = {self.headings[column].unit for column in self._called(self.name_of("x"))}
        has_calibrated_twin = "" in units and any(is_length(unit) for unit in units if unit)
        is_known = self.is_in_pixels or {"particle", "frame"} <= self.names or self.name_of("frame") == "slice_no"
        return is_known or has_calibrated_twin

    @property
    def unused(self) -> list[str]:
        taken = {self.headings[column].name for columns in self.roles.values() for column in columns}
        return [cell for cell, each in zip(self.cells, self.headings, strict=True) if cell and each.name not in taken]

    def choices(self) -> list[str]:
        """A note on what was taken for what, unless the names leave no doubt."""
        roles = [role for role in ROLES if role in self.roles]
        if all(self.name_of(role) == role and len(self._called(role)) == 1 for role in roles):
            return []
        taken = (f"{role} = {' + '.join(self.cells[column][:40] for column in self.roles[role])}" for role in roles)
        return [f"The columns were read as {', '.join(taken)}. --columns names others."]
