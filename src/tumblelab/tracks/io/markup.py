"""Tracks in XML: a TrackMate session, TrackMate's export of tracks, and Icy's. No tree is built."""

import math
from array import array
from collections.abc import Iterable
from typing import Any
from xml.sax import ContentHandler, SAXParseException

import numpy as np
import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.expatreader import DefusedExpatParser

from tumblelab.errors import InputError
from tumblelab.tracks.io.quantities import PIXEL, unit_name
from tumblelab.tracks.io.table import Origin, Table

NESTING_LIMIT = 32
_PIECE = 1 << 20  # characters
_COLUMNS = ("frame", "t", "x", "y", "z", "line")
_ADVICE = (
    "Save a TrackMate session, use its action Export tracks to XML file, or save the tracks in Icy's Track Manager."
)


class Scan(ContentHandler):
    """Goes through XML, and refuses it if it is broken, nested too deeply, or declares entities."""

    def __init__(self, origin: Origin) -> None:
        super().__init__()
        self.origin, self.depth = origin, 0
        self.parser = DefusedExpatParser()
        self.parser.setContentHandler(self)

    def startElement(self, name: str, attrs: Any) -> None:
        self.depth += 1
        if self.depth > NESTING_LIMIT:
            raise InputError(f"{self.origin} nests its XML deeper than the limit of {NESTING_LIMIT} levels.")

    def endElement(self, name: str) -> None:
        self.depth -= 1

    def run(self, pieces: Iterable[str | bytes]) -> None:
        try:
            for piece in pieces:
                self.parser.feed(piece)
            self.parser.close()
        except SAXParseException as error:
            raise InputError(
                f"{self.origin} has broken XML in line {error.getLineNumber()}: {error.getMessage()}. "
                "Was it cut off? Export it again."
            ) from None
        except DefusedXmlException:
            raise InputError(f"{self.origin} declares XML entities, which are not read. Export it again.") from None


class _Spots(Scan):
    def __init__(self, origin: Origin) -> None:
        super().__init__(origin)
        self.root, self.track, self.interval = "", "", math.nan
        self.numbers = array("d")  # _COLUMNS, spot after spot
        self.keys: list[str] = []  # each spot's track, or in a session its ID
        self.track_of: dict[str, str] = {}  # by ID, from a session's edges
        self.tracks: set[str] = set()
        self.shown: set[str] | None = None  # the tracks that pass a session's filters
        self.units: dict[str, str] = {}
        self.virtual = 0  # detections with which Icy filled gaps

    def startElement(self, name: str, attrs: Any) -> None:
        super().startElement(name, attrs)
        if self.depth == 1:
            self.root = name
            if name not in ("TrackMate", "Tracks", "root"):
                raise InputError(f"{self.origin} is XML of an unknown kind, <{name:.40}>. {_ADVICE}")
        if self.root == "TrackMate":
            self._in_session(name, attrs)
        else:
            self._in_list(name, attrs)

    def _in_session(self, name: str, attrs: Any) -> None:
        if name == "Spot":
            self._add(attrs.get("ID"), attrs, "FRAME", "POSITION_T", "POSITION_X", "POSITION_Y", "POSITION_Z")
        elif name == "Edge":
            self.track_of[attrs.get("SPOT_SOURCE_ID")] = self.track_of[attrs.get("SPOT_TARGET_ID")] = self.track
        elif name == "Track":
            self.track = attrs.get("TRACK_ID", str(len(self.tracks)))
            self.tracks.add(self.track)
        elif name == "FilteredTracks":
            self.shown = set()
        elif name == "TrackID" and self.shown is not None:
            self.shown.add(attrs.get("TRACK_ID"))
        elif name == "Model":
            self._set_units(attrs.get("spatialunits", ""), attrs.get("timeunits", ""))

    def _in_list(self, name: str, attrs: Any) -> None:
        if name == "detection" and attrs.get("type") == "2":
            self.virtual += 1
        elif name == "detection":
            self._add(self.track, attrs, "t", "", "x", "y", "z")
        elif name in ("particle", "track"):
            label = attrs.get("id", str(len(self.tracks)))
            self.track = f"{label}/{len(self.tracks)}" if label in self.tracks else label
            self.tracks.add(self.track)
        elif name == "Tracks":
            self.interval = self._number(attrs, "frameInterval")
            self._set_units(attrs.get("spaceUnits", ""), attrs.get("timeUnits", ""))
        elif name == "root":
            self._set_units(PIXEL, "")

    def _set_units(self, space: str, time: str) -> None:
        stated = dict.fromkeys("xyz", space) | {"t": time}
        self.units = {role: unit_name(unit) for role, unit in stated.items() if unit.strip()}

    def _number(self, attrs: Any, name: str) -> float:
        try:
            return float(attrs.get(name, "nan"))
        except ValueError:
            where = self.origin.at(self.parser.getLineNumber())
            raise InputError(f'{where}: {name} = "{attrs[name]:.40}" is not a number.') from None

    def _add(self, key: str, attrs: Any, *names: str) -> None:
        self.keys.append(key)
        self.numbers.extend([*(self._number(attrs, name) for name in names), self.parser.getLineNumber()])


def read_markup(origin: Origin, text: str) -> Table:
    spots, notes = _Spots(origin), []
    spots.run(text[start : start + _PIECE] for start in range(text.index("<"), len(text), _PIECE))
    if not spots.tracks or not spots.keys:
        raise InputError(f"{origin} has no tracks. Link the spots first. {_ADVICE}")
    rows = pd.DataFrame(np.frombuffer(spots.numbers).reshape(-1, len(_COLUMNS)), columns=_COLUMNS)
    rows = rows.assign(line=rows["line"].astype(np.int64), track=spots.keys)
    if spots.root == "TrackMate":
        rows["track"] = rows["track"].map(spots.track_of)
        if hidden := set() if spots.shown is None else spots.tracks - spots.shown:
            rows = rows[~rows["track"].isin(hidden)]
            notes.append(f"{len(hidden)} track(s) that the session's filters hide were left out.")
    else:
        rows["t"] = rows["frame"] * spots.interval
    if spots.virtual:
        notes.append(f"{spots.virtual} virtual detection(s), which only fill gaps, were left out.")
    rows = rows.drop(columns="t") if rows["t"].isna().all() else rows
    return Table(origin, rows, spots.units, notes, lineages=spots.root != "root")
