"""The parts of which every page is made. A page is one file that works offline, and escapes all text."""

import base64
import io
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.errors import InputError
from tumblelab.report.plots.panels import NARROW, WIDE
from tumblelab.results.formatting import figure
from tumblelab.results.io import folder as files

_MOST_TABLE_ROWS = 200

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tumblelab.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


def filled_in(template: str, **parts: Any) -> str:
    """Return a template's text, filled in with these parts."""
    return _TEMPLATES.get_template(template).render(**parts)


def folder_name(folder: Path) -> str:
    """Return a folder's name as valid Unicode, whatever bytes it has on disk."""
    return folder.resolve().name.encode(errors="replace").decode()


def write_page(folder: Path, template: str, **parts: Any) -> Path:
    """Write a template as the folder's report.html, and return its path."""
    path = folder / files.REPORT
    try:
        files.write_text(path, filled_in(template, name=folder_name(folder), **parts))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
    return path


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def png(save: Callable[[io.BytesIO], Any]) -> str:
    """Return the PNG that `save` writes, as a data URL."""
    buffer = io.BytesIO()
    save(buffer)
    return f"data:image/png;base64,{encoded(buffer.getvalue())}"


def picture(draw: Callable[[float], Figure]) -> dict[str, Any]:
    """Draw a figure for a laptop's width and for a phone's. Each version records the span of its last axes."""
    versions = {}
    for name, width in ("wide", WIDE), ("narrow", NARROW):
        drawn = draw(width)
        source = png(partial(drawn.savefig, format="png", dpi=190))
        box = drawn.axes[-1].get_position()
        versions[name] = {"source": source, "span": [box.x0, box.x1]}
    return versions


def cell_output(template: str, **parts: Any) -> str:
    """Return the output of a notebook's cell, from a template that extends its `layout`."""
    return filled_in(template, layout="cell_output.html", **parts)


def still(draw: Callable[[float], Figure]) -> dict[str, Any]:
    """Return a figure as a picture in a single width, since a notebook stores its outputs."""
    return {"wide": {"source": png(partial(draw(WIDE).savefig, format="png", dpi=110))}, "narrow": {"source": ""}}


def _cell_text(value: Any) -> str:
    """Return a value as the text of a table's cell."""
    return json.dumps(value) if isinstance(value, bool) else figure(value)


def table(title: str, rows: pd.DataFrame, *notes: str) -> dict[str, Any]:
    """Return a table for a template, with these notes below it. Empty columns and empty notes are left out."""
    filled = rows.dropna(axis="columns", how="all")
    more = f" (the first {_MOST_TABLE_ROWS} of {len(rows)})" if len(rows) > _MOST_TABLE_ROWS else ""
    cells = [list(map(_cell_text, row.values())) for row in filled.head(_MOST_TABLE_ROWS).to_dict("records")]
    return {"title": title + more, "header": list(filled), "rows": cells, "note": " ".join(filter(None, notes))}
