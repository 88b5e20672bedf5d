"""A PNG or TIFF file as black and white pixels. The lighter of its two colours is white."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter

from tumblelab.errors import BadValue
from tumblelab.geometry.plan import Bitmap
from tumblelab.settings.files.picture_formats import LUMINANCE, Raster, decode
from tumblelab.simd.memory import Array

_PIXELS_AT_ONCE = 250_000
_STRAY = 0.1  # of the contrast: a pixel that is further from both colours has a third
_SOFTEST_EDGE = 2  # pixels from a mixed one to a pure one
_LONGEST_TIP = 12  # pixels over which a sharp wedge may fade out
_TWO_COLOURS = "Draw the fluid in one colour and the solid in another, best in white and black."

# Rows of the picture as their fraction of white, and whether each pixel has one of the two colours.
_Tones = Callable[[int, int], tuple[Array, Array]]


def read_picture(path: Path) -> Bitmap:
    """Read a picture of two colours. Raises BadValue, which says what is wrong with the file."""
    image = decode(path)
    tones, rows = _tones_of(image), []
    for top, bottom in _strips(image):
        above = min(top, _LONGEST_TIP)
        whiteness, is_pure = tones(top - above, min(bottom + _LONGEST_TIP, image.height))
        own, is_white = slice(above, above + bottom - top), whiteness > 0.5
        if not is_pure.all():
            _require_mere_edges(is_white, is_pure, own, top)
        rows.append(np.packbits(is_white[own], axis=1))
    return Bitmap.of(np.vstack(rows)[::-1], image.width, image.calibration)


def _strips(image: Raster) -> Iterator[tuple[int, int]]:
    height = max(_PIXELS_AT_ONCE // image.width, 4 * _LONGEST_TIP)
    return ((top, min(top + height, image.height)) for top in range(0, image.height, height))


def _lightness(colours: Array) -> Array:
    """The luminance of colours. A grey keeps its value exactly, although the weights are rounded."""
    return colours[0] if len(colours) == 1 else colours[0] + np.tensordot(LUMINANCE, colours - colours[0], 1)


def _extreme_colours(image: Raster) -> tuple[Array, Array, bool]:
    """The darkest and the lightest opaque colour, and whether some pixels are transparent."""
    found, has_holes = [], False
    for top, bottom in _strips(image):
        colours, opacity = image.rows(top, bottom)
        if not np.isfinite(colours).all():
            raise BadValue("has pixels that are not a number, or infinite", "Give each the value of fluid or of solid.")
        colours = colours.reshape(len(colours), -1) if opacity is None else colours[:, opacity > 0.5]
        has_holes |= colours.shape[1] < (bottom - top) * image.width
        if colours.size:
            lightness = _lightness(colours)
            found += [np.full(3, colours[:, pick]) for pick in (lightness.argmin(), lightness.argmax())]
    if not found:
        raise BadValue("is transparent all over", _TWO_COLOURS)
    return min(found, key=_lightness), max(found, key=_lightness), has_holes


def _tones_of(image: Raster) -> _Tones:
    dark, light, has_holes = _extreme_colours(image)
    contrast, spread = float(_lightness(light - dark)), float(abs(light - dark).max())
    if has_holes:
        return _tones_of_ink(image, dark, light)
    if not spread:
        raise BadValue("has one colour only, so it is all fluid or all solid", _TWO_COLOURS)
    if contrast < _STRAY * spread:
        raise BadValue("has colours that are equally light, so that none is the white one", _TWO_COLOURS)

    def tones(top: int, bottom: int) -> tuple[Array, Array]:
        colours = image.rows(top, bottom)[0]
        ends = (end[: 1 if np.ptp(end) == 0 else 3, None, None] for end in (dark, light))
        is_dark, is_light = (abs(colours - end).max(axis=0) <= _STRAY * spread for end in ends)
        return (_lightness(colours) - _lightness(dark)) / contrast, is_dark | is_light

    return tones


def _tones_of_ink(image: Raster, dark: Array, light: Array) -> _Tones:
    """The tones of a drawing in black or white on a transparent ground, which counts as the other."""
    ink = float(_lightness(dark)) / 255
    if abs(light - dark).max() > _STRAY * 255 or 0.25 < ink < 0.75:
        problem = "has transparent pixels, which could count as white or as black"
        raise BadValue(problem, "Put it on a white or a black background.")

    def tones(top: int, bottom: int) -> tuple[Array, Array]:
        colours, opacity = image.rows(top, bottom)
        opacity = np.ones(colours.shape[1:]) if opacity is None else opacity
        return (opacity if ink > 0.5 else 1 - opacity), abs(opacity - 0.5) >= 0.5 - _STRAY

    return tones


def _require_mere_edges(is_white: Array, is_pure: Array, own: slice, top: int) -> None:
    """Allow mixed pixels only as anti-aliased edges: not as a patch, nor as a line that would vanish."""

    def near(pixels: Array, reach: int) -> Array:
        return maximum_filter(pixels, 2 * reach + 1)[own]

    is_edge = near(is_pure, _SOFTEST_EDGE) & near(is_white, _LONGEST_TIP) & near(~is_white, _LONGEST_TIP)
    for row, column in np.argwhere(~(is_pure[own] | is_edge))[:1]:
        raise BadValue(f"has a third tone, first in column {column} of row {top + row} from the top", _TWO_COLOURS)
