"""The regions into which a chip's fluid falls. Pixels are joined along their sides, not at their corners."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import label
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tumblelab.geometry.plan import Plan
from tumblelab.simd.memory import Array

_PIXELS_AT_ONCE = 1_000_000


class Regions(NamedTuple):
    pixels: Array  # of each region, the largest first
    border: Array  # the fraction of the picture's border that each takes up


@functools.lru_cache(maxsize=4)
def fluid_regions(plan: Plan) -> Regions:
    """Strips of the picture are labelled one at a time, to bound the memory, and then joined along their seams."""
    bitmap, count = plan.bitmap, 0
    step = max(_PIXELS_AT_ONCE // bitmap.width, 1)
    sizes, outlines = [], []
    for first in range(0, bitmap.height, step):
        is_white = np.unpackbits(bitmap.rows[first : first + step], axis=1, count=bitmap.width)
        labels, found = label(is_white == plan.fluid_is_white)
        sizes.append(np.bincount(labels.ravel(), minlength=found + 1)[1:])
        sides = labels[0], labels[-1], labels[:, 0], labels[:, -1]
        outlines.append([np.where(side, side + count - 1, -1) for side in sides])  # a solid pixel has -1
        count += found
    if not count:
        return Regions(np.zeros(0), np.zeros(0))
    bottoms, tops, lefts, rights = zip(*outlines, strict=True)
    left, right = np.concatenate(lefts), np.concatenate(rights)
    seams: list[Any] = [np.zeros((2, 0), int), *zip(tops, bottoms[1:], strict=False)]
    seams += [(left, right), (tops[-1], bottoms[0])] if plan.is_repeated else []
    pairs = np.hstack(seams)
    pairs = pairs[:, (pairs >= 0).all(axis=0)]
    joined, region = connected_components(coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count, count)), False)
    border = np.concatenate([bottoms[0], tops[-1], left, right])
    pixels = np.bincount(region, np.concatenate(sizes))
    order = np.argsort(-pixels, kind="stable")
    return Regions(pixels[order], np.bincount(region[border[border >= 0]], minlength=joined)[order] / len(border))
