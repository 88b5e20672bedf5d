"""How a long job reports its progress."""

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """`done` and `total` count within one stage. `total` may be a guess that changes."""

    stage: str
    done: float
    total: float
    note: str = ""


ProgressCallback = Callable[[Progress], None]
