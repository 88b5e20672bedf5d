"""What every format is read into: the spots as the file has them, and what it says about them."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from tumblelab.errors import InputError

FILE_LIMIT_IN_BYTES = 500_000_000


@dataclass(frozen=True)
class Origin:
    """How messages name the source of a table, and a row of it."""

    name: str
    row_word: str = "line"
    offset: int = 0  # from the lines of the text to the rows that the user knows

    def __str__(self) -> str:
        return self.name

    def row(self, line: int) -> str:
        return f"{self.row_word} {line + self.offset}"

    def at(self, line: int) -> str:
        return f"{self.name}, {self.row(line)}"


@dataclass
class Table:
    """The spots of a file. `rows` has the column line, and those of track, frame, t, x, y and z that were found."""

    origin: Origin
    rows: pd.DataFrame
    units: dict[str, str]  # of the columns for which the file states one, or its format implies one
    notes: list[str] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)  # the names of the other columns
    lineages: bool = False  # from TrackMate or Imaris, whose tracks may split and merge
    track_is_certain: bool = True  # not if the column has a name like "id", which could number anything
    other_columns: Callable[[], pd.DataFrame] = pd.DataFrame  # reads them, indexed by line, which is seldom needed

    def refuse_first(self, wrong: "pd.Series[bool]", problem: str) -> None:
        """Stop at the first row that is marked, if there is one."""
        if wrong.any():
            raise InputError(f"{self.origin.at(self.rows['line'][wrong].iloc[0])}: {problem}")
