"""A page's content as the output of a notebook's cell."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from tumblelab.report.pages.html import filled_in, png
from tumblelab.report.plots.run import WIDE


def cell_output(template: str, **parts: Any) -> str:
    """Of a template that extends its `layout`."""
    return filled_in(template, layout="cell_output.html", **parts)


def still(draw: Callable[[float], Figure]) -> dict[str, Any]:
    """Like a page's `picture`, but in one width, since a notebook stores its outputs."""
    return {"wide": {"source": png(partial(draw(WIDE).savefig, format="png", dpi=110))}, "narrow": {"source": ""}}
