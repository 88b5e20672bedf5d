"""solids.npz: a registered shape or a mask's picture as data, which lies beside the settings that name it."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from tumblelab.errors import InputError
from tumblelab.geometry.plan import Bitmap, Calibration
from tumblelab.settings.registry import MOST_NODES, own_shape
from tumblelab.settings.schema import OwnPicture, OwnShape

SOLIDS = "solids.npz"
SOLIDS_VERSION = 2  # which added pictures. A registered shape is still written as 1.


def shape_as_bytes(shape: OwnShape | OwnPicture) -> bytes:
    file = io.BytesIO()
    if isinstance(shape, OwnPicture):
        pixels: dict[str, Any] = {"width": shape.bitmap.width, "white_bits_from_below": shape.bitmap.rows}
        pixels |= {"calibration": shape.bitmap.calibration} if shape.bitmap.calibration else {}
        np.savez_compressed(file, format_version=SOLIDS_VERSION, name=shape.name, **pixels)
    else:
        np.savez_compressed(file, format_version=1, name=shape.name, box_a0=shape.box, distance_a0=shape.nodes)
    return file.getvalue()


def read_shape(folder: Path) -> OwnShape | OwnPicture | None:
    path = folder / SOLIDS
    if not path.exists():
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MOST_NODES + 10_000:
                raise ValueError(f"it unpacks to more than the limit of {MOST_NODES} values")
        with np.load(path, allow_pickle=False) as arrays:
            if arrays["format_version"] > SOLIDS_VERSION:
                raise InputError(f"{path} has a newer format than this tumblelab reads. Upgrade it.")
            if "width" in arrays:
                return _picture(arrays)
            shape = own_shape(str(arrays["name"]), tuple(arrays["box_a0"]), arrays["distance_a0"])
        counts = zip(shape.nodes.shape, shape.box, strict=True)
        if any(count not in (1, side + 1) for count, side in counts) or not math.isfinite(shape.nodes.sum()):
            raise ValueError("its distances do not fit its box")
    except InputError:
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    return shape


def _picture(arrays: Any) -> OwnPicture:
    rows, width, calibration = arrays["white_bits_from_below"], int(arrays["width"]), None
    if rows.dtype != np.uint8 or rows.shape[1:] != (math.ceil(width / 8),) or not rows.size:
        raise ValueError("its pixels do not fit its width")
    if "calibration" in arrays:
        pixel_width, pixel_height, in_um = arrays["calibration"].tolist()
        calibration = Calibration(pixel_width, pixel_height, bool(in_um))
    return OwnPicture(str(arrays["name"]), Bitmap.of(rows, width, calibration))
