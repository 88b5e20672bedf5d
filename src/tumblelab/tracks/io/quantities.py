"""The laboratory's lengths and times, as options give them and as files name their units."""

import re
import unicodedata

from tumblelab.errors import InputError
from tumblelab.settings.units import parse_quantity

PIXEL, FRAME, INCH = "pixel", "frame", "inch"

_SYNONYMS = {
    **dict.fromkeys(("px", "pix", "pixels", "voxel", "voxels", "slice", "slices"), PIXEL),
    **dict.fromkeys(("in", "inches"), INCH),
    "frames": FRAME,
    **{
        f"{prefix}{metre}": f"{letter}m"
        for prefix, letter in (("", ""), ("centi", "c"), ("milli", "m"), ("micro", "u"), ("nano", "n"))
        for metre in ("metre", "metres", "meter", "meters")
    },
    "μm": "um",
    "μs": "us",
    "millisecond": "ms",
    "milliseconds": "ms",
}
# Image files state their print resolution in these, and trackers take it for a calibration.
PRINT_UNITS_IN_UM = {INCH: 25_400.0, "cm": 10_000.0}
# What becomes of µ when a file is read in one encoding and saved in another, and ImageJ's escape for it.
_GARBLED_MICRO = re.compile(r"(?:Ã‚Âµ|Âµ|Î¼|¬µ|Œº|¦Ì|ƒÊ|ï¿½|\ufffd+|\?+|\\u00b5)(?=m\b)", re.IGNORECASE)
_FRACTION = re.compile(r"(\d+\.?\d*)\s*/\s*(\d+\.?\d*)\s*(\D.*)")
_NUMBER_AND_WORD = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z/ ]+)", re.IGNORECASE)
# For each unit, the words for "so many in one of these": 20 fps is 1/20 s, and 96 dpi is 1/96 inch.
_PER = {
    "s": {"fps": 1.0, "hz": 1.0, "khz": 1e-3, "/s": 1.0, "frames/s": 1.0, "frames per second": 1.0},
    "um": {"dpi": PRINT_UNITS_IN_UM[INCH], "px/um": 1.0, "pixels/um": 1.0},
}


def plain(text: str) -> str:
    """A name or a unit in lower case, with one spelling for each sign."""
    return unicodedata.normalize("NFKC", _GARBLED_MICRO.sub("μ", text)).strip().lower()


def unit_name(text: str) -> str:
    return _SYNONYMS.get(name := plain(text), name)


def size_of(unit: str, wanted: str) -> float | None:
    """The unit in "um" or "s", or None if it is not of that kind."""
    if unit in PRINT_UNITS_IN_UM:
        return PRINT_UNITS_IN_UM[unit] if wanted == "um" else None
    try:
        return float(parse_quantity(f"1 {unit}", wanted))
    except ValueError:
        return None


def is_length(unit: str) -> bool:
    return unit == PIXEL or size_of(unit, "um") is not None


def is_time(unit: str) -> bool:
    return unit == FRAME or size_of(unit, "s") is not None


def _value(text: str, unit: str) -> float:
    if not isinstance(text, str):
        return parse_quantity(text, unit)
    text = re.sub(r"\s*/\s*(px|pixel|frame|slice)$", "", text.strip())
    if (fraction := _FRACTION.fullmatch(text)) and float(fraction[2]):
        return _value(f"{fraction[1]} {fraction[3]}", unit) / float(fraction[2])
    if (found := _NUMBER_AND_WORD.fullmatch(re.sub("[µμ]", "u", text))) and (number := float(found[1])):
        word = unit_name(found[2])
        if word in _PER[unit]:
            return _PER[unit][word] / number
        if unit == "um" and word in PRINT_UNITS_IN_UM:
            return PRINT_UNITS_IN_UM[word] * number
    return parse_quantity(text, unit)


def option_value(option: str, text: str, unit: str, example: str, low: float, high: float) -> float:
    """A quantity such as "50 ms", "1/20 s" or "20 fps", in `unit`, which is "s" or "um"."""
    try:
        value = _value(text, unit)
    except ValueError as error:
        raise InputError(f'{option} = "{text}" {error}. Write it like "{example}".') from None
    if not low <= value <= high:
        raise InputError(f'{option} = "{text}" is out of range. It must be from {low:g} to {high:g} {unit}.')
    return float(value)


def frame_interval_in_s(text: str) -> float:
    return option_value("--frame-interval", text, "s", "50 ms", 1e-5, 100)
