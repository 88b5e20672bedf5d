"""The size in µm of a table's unit of length. It is never guessed from the numbers."""

import math
from typing import NamedTuple

from tumblelab.errors import InputError
from tumblelab.tracks.io.quantities import INCH, PIXEL, size_of
from tumblelab.tracks.io.table import Table

_FEWEST_PIXELS = 3  # across a film
OVERRIDE = (
    "If the file's calibration is wrong, give the true --pixel-size, and with --file-pixel-size the one that the "
    'tracker used, like "1 um" or "96 dpi".'
)


class Calibration(NamedTuple):
    """The user's options, in µm."""

    pixel: float | None
    z_spacing: float | None
    file_pixel: float | None  # what the tracker wrongly took a pixel to be


def as_unit(size: float | None) -> float | None:
    """The nm, mm, cm or m that a size in µm is. No camera has such pixels, so the user means the positions' unit."""
    return next((unit for unit in (1e-3, 1e3, 1e4, 1e6) if math.isclose(size or 0, unit)), None)


def _ask_for_size(table: Table, problem: str, advice: str) -> InputError:
    span = max(table.rows[axis].max() - table.rows[axis].min() for axis in "xy")
    if 0 < span < _FEWEST_PIXELS:
        unit = "m" if span < 0.01 else "mm"
        return InputError(
            f"{table.origin} has positions that span only {span:.2g}, which seems too little for pixels. "
            f'If they are in {unit}, give --pixel-size "1 {unit}". Otherwise give their unit or a pixel\'s size there.'
        )
    return InputError(f"{table.origin} {problem}. {advice}")


def _stated(table: Table, unit: str) -> float:
    size = size_of(unit, "um")
    if size is None:
        raise InputError(f'{table.origin} has positions in "{unit:.20}", which cannot be converted to µm.')
    return size


def in_plane(table: Table, axis: str, given: Calibration) -> float:
    """Return the size in µm of one unit of x or y in the table."""
    origin, unit = table.origin, table.units.get(axis) or table.units.get("x")
    if given.file_pixel is not None:
        if given.pixel is None:
            raise InputError("--file-pixel-size undoes a wrong calibration. Give the true --pixel-size too.")
        if unit == PIXEL:
            raise InputError(f"{origin} gives its positions in pixels. Leave out --file-pixel-size.")
        table.notes.append(f"The file's pixel of {given.file_pixel:.6g} µm was replaced by {given.pixel:.6g} µm.")
        return _stated(table, unit or "um") / given.file_pixel * given.pixel
    if unit == INCH:
        raise InputError(f"{origin} gives its positions in inches, from an image's print resolution. {OVERRIDE}")
    if unit is not None and unit != PIXEL:
        stated = _stated(table, unit)
        if not math.isclose(given.pixel or stated, stated) and PIXEL not in table.units.values():
            raise InputError(
                f"{origin} gives its positions in {unit}, not in pixels. Leave out --pixel-size. {OVERRIDE}"
            )
        return stated
    if given.pixel is not None:
        return given.pixel
    if unit is not None:
        raise _ask_for_size(
            table,
            "gives its positions in pixels",
            'Say how large one is, like --pixel-size "0.656 um". If they were converted, give their unit, like "1 um".',
        )
    if table.lineages:
        raise _ask_for_size(
            table,
            "states no unit of length, so its positions may be in pixels",
            'Give --pixel-size, or --pixel-size "1 um" if they are in µm already.',
        )
    table.notes.append("The positions have no unit, and were read as µm. If they are pixels, give --pixel-size.")
    return 1.0


def in_depth(table: Table, given: Calibration) -> float:
    """Return the size in µm of one unit of z. Slices are seldom a pixel apart, so a pixel's size does not give it."""
    unit, plane = table.units.get("z"), table.units.get("x")
    if unit not in (None, PIXEL) and given.file_pixel is None:
        stated = _stated(table, unit or "")
        if given.z_spacing is not None and not math.isclose(given.z_spacing, stated):
            raise InputError(f"{table.origin} gives z in {unit}, not in slices. Leave out --z-spacing. {OVERRIDE}")
        return stated
    if given.z_spacing is not None:
        return given.z_spacing
    is_whole = (table.rows[["x", "z"]] % 1 == 0).all()
    counts_slices = is_whole["z"] and not is_whole["x"]
    if given.file_pixel is None and plane in (None, PIXEL) and not counts_slices and (size := as_unit(given.pixel)):
        table.notes.append("z was read in the same unit as x and y. --z-spacing overrides that.")
        return size
    is_scaled = given.file_pixel is not None or (plane is None and given.pixel not in (None, 1))
    if PIXEL in (unit, plane) or is_scaled or counts_slices:
        raise InputError(
            f"z in {table.origin} seems to count slices, which need a spacing of their own. Give the length of one "
            'unit of z, like --z-spacing "1 um", or leave z out with --columns "z=".'
        )
    if plane is not None or given.pixel is not None:
        table.notes.append(f"z has no unit, and was read in {plane or 'µm'}, like x. --z-spacing overrides that.")
    return in_plane(table, "x", given)
