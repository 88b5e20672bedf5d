"""Targets that are measures of transport. Each cell's sums are one field of events.csv, from which they are pooled."""

import functools
from collections.abc import Iterable

import numpy as np

from tumblelab.results.readings import Reading
from tumblelab.tracks.transport.measures import TRANSPORT, pool, sums_of
from tumblelab.tracks.transport.paths import Paths
from tumblelab.tracks.transport.pooling import missing, stacked


def column_of(name: str, is_filmed: bool) -> str:
    return f"{'filmed' if is_filmed else 'true'}_{name}_sums"


def fields(paths: Paths, is_filmed: bool, columns: Iterable[str]) -> dict[str, str]:
    """Return those of `columns` that one cell's filmed or true path gives."""
    names = [name for name in TRANSPORT if column_of(name, is_filmed) in columns]
    sums = sums_of(paths, names) if len(paths.track) else {}
    return {column_of(name, is_filmed): " ".join(f"{each:.9g}" for each in rows[0]) for name, rows in sums.items()}


@functools.lru_cache(maxsize=4096)
def pool_fields(name: str, texts: tuple[str, ...]) -> Reading:
    return pool(name, stacked([np.array([text.split()], float) for text in texts])) if texts else missing("")
