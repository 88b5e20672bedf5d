"""Solids, from plain numbers.

The cached machine code of a kernel that imports from this package follows an edit of any shape.
"""

from tumblelab.geometry.analytic import Slit, Wall, bulk, channel, pillars, slit, spheres, wall
from tumblelab.geometry.corrugated import corrugated
from tumblelab.geometry.mask import Mask, mask
from tumblelab.geometry.sampled import sampled
from tumblelab.geometry.shape import (
    Bulk,
    Passage,
    Shape,
    Solids,
    contact_parts,
    nearest_surface,
    signed_distance,
    surface,
)

__all__ = [
    "Bulk",
    "Mask",
    "Passage",
    "Shape",
    "Slit",
    "Solids",
    "Wall",
    "bulk",
    "channel",
    "contact_parts",
    "corrugated",
    "mask",
    "nearest_surface",
    "pillars",
    "sampled",
    "signed_distance",
    "slit",
    "spheres",
    "surface",
    "wall",
]
