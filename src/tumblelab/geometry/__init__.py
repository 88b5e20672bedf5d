"""Solids. Each kind is one file, and is registered here.

The cached machine code of a kernel that imports from this package follows an edit of any shape.
"""

from typing import TYPE_CHECKING

from tumblelab.geometry.channel import CHANNEL
from tumblelab.geometry.corrugated import CORRUGATED
from tumblelab.geometry.pillars import PILLARS
from tumblelab.geometry.planes import BULK, SLIT, WALL, Bulk, Slit, Wall
from tumblelab.geometry.shape import Kind, Passage, Shape, nearest_surface, signed_distance, surface
from tumblelab.geometry.spheres import SPHERES

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings

__all__ = ["Bulk", "Shape", "Slit", "Wall", "nearest_surface", "signed_distance", "surface"]

KINDS = {
    "bulk": BULK,
    "wall": WALL,
    "slit": SLIT,
    "channel": CHANNEL,
    "corrugated": CORRUGATED,
    "pillars": PILLARS,
    "spheres": SPHERES,
}


def kind_of(settings: "Settings") -> Kind:
    return KINDS[settings.geometry.kind]


def build_geometry(settings: "Settings", slack: float = 0.0) -> Shape:
    """The solids, drawn back from the fluid by `slack`."""
    return kind_of(settings).build(settings, slack)


def passage(settings: "Settings") -> Passage:
    return kind_of(settings).passage(settings)
