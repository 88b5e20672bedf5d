"""Solids, from plain numbers. Each kind is one file.

The cached machine code of a kernel that imports from this package follows an edit of any shape.
"""

from tumblelab.geometry.channel import channel
from tumblelab.geometry.corrugated import corrugated
from tumblelab.geometry.mask import Mask, mask
from tumblelab.geometry.pillars import pillars
from tumblelab.geometry.planes import Bulk, Slit, Wall, bulk, slit, wall
from tumblelab.geometry.sampled import sampled
from tumblelab.geometry.shape import Passage, Shape, Solids, nearest_surface, signed_distance, surface
from tumblelab.geometry.spheres import spheres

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
