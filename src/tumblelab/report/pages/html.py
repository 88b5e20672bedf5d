"""The parts of which every page is made. A page is one file that works offline, and escapes all text."""

import base64
import io
import json
import math
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from tumblelab.errors import InputError
from tumblelab.report.plots.run import NARROW, WIDE
from tumblelab.results.io import folder as files

_MOST_TABLE_ROWS = 200

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("tumblelab.report"), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
)


def filled_in(template: str, **parts: Any) -> str:
    return _TEMPLATES.get_template(template).render(**parts)


def folder_name(folder: Path) -> str:
    return folder.resolve().name.encode(errors="replace").decode()


def write_page(folder: Path, template: str, **parts: Any) -> Path:
    """The folder's report.html."""
    path = folder / files.REPORT
    try:
        files.write_text(path, filled_in(template, name=folder_name(folder), **parts))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None
    return path


def encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()


def png(save: Callable[[io.BytesIO], Any]) -> str:
    buffer = io.BytesIO()
    save(buffer)
    return f"data:image/png;base64,{encoded(buffer.getvalue())}"


def picture(draw: Callable[[float], Figure]) -> dict[str, Any]:
    """A figure laid out once for a laptop's width and once for a phone's, each with the place of its last axes."""
    versions = {}
    for name, width in ("wide", WIDE), ("narrow", NARROW):
        figure = draw(width)
        source = png(partial(figure.savefig, format="png", dpi=190))
        box = figure.axes[-1].get_position()
        versions[name] = {"source": source, "span": [box.x0, box.x1]}
    return versions


def cell_output(template: str, **parts: Any) -> str:
    """Return the output of a notebook's cell, from a template that extends its `layout`."""
    return filled_in(template, layout="cell_output.html", **parts)


def still(draw: Callable[[float], Figure]) -> dict[str, Any]:
    """Return a figure as a picture in a single width, since a notebook stores its outputs."""
    return {"wide": {"source": png(partial(draw(WIDE).savefig, format="png", dpi=110))}, "narrow": {"source": ""}}


def shown(value: Any) -> str:
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return json.dumps(value)
    return str(value) if not isinstance(value, float) else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(title: str, rows: pd.DataFrame, labels: Mapping[str, str] | None = None) -> dict[str, Any]:
    """The columns that `labels` names, or all, but for empty ones."""
    labels = labels or {column: column for column in rows.columns}
    filled = [column for column in labels if column in rows and rows[column].notna().any()]
    more = f" (the first {_MOST_TABLE_ROWS} of {len(rows)})" if len(rows) > _MOST_TABLE_ROWS else ""
    cells = [[shown(row[column]) for column in filled] for row in rows.head(_MOST_TABLE_ROWS).to_dict("records")]
    return {"title": title + more, "header": [labels[column] for column in filled], "rows": cells}
