"""A PNG or TIFF file as black and white pixels. The lighter of its two colours is white."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError
from scipy.ndimage import maximum_filter

from tumblelab.errors import BadValue
from tumblelab.geometry.plan import Bitmap
from tumblelab.simd.memory import Array

MOST_PIXELS, _LONGEST_SIDE = 64_000_000, 200_000
_FORMATS, _OTHER_FORMATS = ("PNG", "TIFF"), ("JPEG", "GIF", "BMP", "WEBP")
_PIXELS_AT_ONCE = 250_000
_LUMINANCE = np.array([0.299, 0.587, 0.114], np.float32)
_STRAY = 0.1  # of the contrast: a pixel that is further from both colours has a third
_SOFTEST_EDGE = 2  # pixels from a mixed one to a pure one
_LONGEST_TIP = 12  # pixels over which a sharp wedge may fade out
_PHOTOMETRIC, _WHITE_IS_ZERO = 262, 0
_TWO_COLOURS = "Draw the fluid in one colour and the solid in another, best in white and black."
_SMALLER = f"The limit is {MOST_PIXELS // 10**6} million, and {_LONGEST_SIDE} in a row. Crop it, or use larger ones."

# Rows of the picture as their share of white, and whether each pixel has one of the two colours.
_Tones = Callable[[int, int], tuple[Array, Array]]


def read_picture(path: Path) -> Bitmap:
    """Raises BadValue, which says what is wrong with the file."""
    with _decoded(path) as image:
        tones, rows = _tones_of(image), []
        for top, bottom in _strips(image):
            above = min(top, _LONGEST_TIP)
            whiteness, is_pure = tones(top - above, min(bottom + _LONGEST_TIP, image.height))
            own, is_white = slice(above, above + bottom - top), whiteness > 0.5
            if not is_pure.all():
                _require_mere_edges(is_white, is_pure, own, top)
            rows.append(np.packbits(is_white[own], axis=1))
        return Bitmap.of(np.vstack(rows)[::-1], image.width)


@contextlib.contextmanager
def _decoded(path: Path) -> Iterator[Image.Image]:
    with contextlib.ExitStack() as opened:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about metadata, and about sizes that are refused here
                with Image.open(path, formats=_FORMATS + _OTHER_FORMATS) as header:
                    _check_header(header)
                with Image.open(path, formats=_FORMATS) as unread:
                    unread.verify()
                image = opened.enter_context(Image.open(path, formats=_FORMATS))
                image.load()
                ImageOps.exif_transpose(image, in_place=True)
        except BadValue:
            raise
        except Image.DecompressionBombError:
            raise BadValue("has too many pixels", _SMALLER) from None
        except UnidentifiedImageError:
            advice = "Save it as a PNG, or as a TIFF with up to 32 bits per value. Export a drawing as pixels first."
            raise BadValue("is not a PNG or TIFF that can be read", advice) from None
        except Exception as error:  # decoders raise all kinds
            if reason := getattr(error, "strerror", None):
                advice = f"It was looked for at {path.absolute()}. A path in a settings file starts from that file."
                raise BadValue(f"cannot be read: {reason}", advice) from None
            raise BadValue(f"is damaged: {str(error).rstrip('.')}", "Save or copy it again.") from None
        yield image


def _check_header(image: Image.Image) -> None:
    if image.format not in _FORMATS:
        raise BadValue(
            f"is a {image.format} file", "Export the drawing again as a PNG or TIFF. Renaming is not enough."
        )
    if image.width * image.height > MOST_PIXELS or max(image.size) > _LONGEST_SIDE:
        raise BadValue(f"has {image.width} × {image.height} pixels", _SMALLER)
    if (pages := getattr(image, "n_frames", 1)) > 1:
        raise BadValue(f"has {pages} pages", "Save the one that shows the chip by itself.")


def _strips(image: Image.Image) -> Iterator[tuple[int, int]]:
    height = max(_PIXELS_AT_ONCE // image.width, 4 * _LONGEST_TIP)
    return ((top, min(top + height, image.height)) for top in range(0, image.height, height))


def _pixels(image: Image.Image, top: int, bottom: int) -> tuple[Array, Array | None]:
    """Colours (1 or 3, rows, columns) that grow with the light, and any opacity from 0 to 1."""
    strip = image.crop((0, top, image.width, bottom))
    if image.mode == "F" or image.mode.startswith("I"):
        # Pillow turns only shallower pictures the right way round.
        sign = -1 if getattr(image, "tag_v2", {}).get(_PHOTOMETRIC) == _WHITE_IS_ZERO else 1
        return np.asarray(strip, np.float32)[None] * sign, None
    if image.mode in ("1", "L") and not image.has_transparency_data:
        return np.asarray(strip.convert("L"), np.float32)[None], None
    *colours, opacity = (np.asarray(band) for band in strip.convert("RGBA").split())
    is_grey = all(np.array_equal(colours[0], band) for band in colours[1:])
    return np.array(colours[:1] if is_grey else colours, np.float32), opacity / 255 if opacity.min() < 255 else None


def _lightness(colours: Array) -> Array:
    return colours[0] if len(colours) == 1 else np.tensordot(_LUMINANCE, colours, 1)


def _extreme_colours(image: Image.Image) -> tuple[Array, Array, bool]:
    """The darkest and the lightest that show, and whether some pixels do not."""
    found, has_holes = [], False
    for top, bottom in _strips(image):
        colours, opacity = _pixels(image, top, bottom)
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


def _tones_of(image: Image.Image) -> _Tones:
    dark, light, has_holes = _extreme_colours(image)
    contrast, spread = float(_lightness(light - dark)), float(abs(light - dark).max())
    if has_holes:
        return _tones_of_ink(image, dark, light)
    if not spread:
        raise BadValue("has one colour only, so it is all fluid or all solid", _TWO_COLOURS)
    if contrast < _STRAY * spread:
        raise BadValue("has colours that are equally light, so that none is the white one", _TWO_COLOURS)

    def tones(top: int, bottom: int) -> tuple[Array, Array]:
        colours = _pixels(image, top, bottom)[0]
        ends = (end[: 1 if np.ptp(end) == 0 else 3, None, None] for end in (dark, light))
        is_dark, is_light = (abs(colours - end).max(axis=0) <= _STRAY * spread for end in ends)
        return (_lightness(colours) - _lightness(dark)) / contrast, is_dark | is_light

    return tones


def _tones_of_ink(image: Image.Image, dark: Array, light: Array) -> _Tones:
    """Of black or white on a transparent ground, which counts as the other."""
    ink = float(_lightness(dark)) / 255
    if abs(light - dark).max() > _STRAY * 255 or 0.25 < ink < 0.75:
        problem = "has transparent pixels, which could count as white or as black"
        raise BadValue(problem, "Put it on a white or a black background.")

    def tones(top: int, bottom: int) -> tuple[Array, Array]:
        colours, opacity = _pixels(image, top, bottom)
        opacity = np.ones(colours.shape[1:]) if opacity is None else opacity
        return (opacity if ink > 0.5 else 1 - opacity), abs(opacity - 0.5) >= 0.5 - _STRAY

    return tones


def _require_mere_edges(is_white: Array, is_pure: Array, own: slice, top: int) -> None:
    """Mixed pixels may lie between the two colours. They may not fill a patch, or draw a line that would vanish."""

    def near(pixels: Array, reach: int) -> Array:
        return maximum_filter(pixels, 2 * reach + 1)[own]

    is_edge = near(is_pure, _SOFTEST_EDGE) & near(is_white, _LONGEST_TIP) & near(~is_white, _LONGEST_TIP)
    for row, column in np.argwhere(~(is_pure[own] | is_edge))[:1]:
        raise BadValue(f"has a third tone, first in column {column} of row {top + row} from the top", _TWO_COLOURS)
