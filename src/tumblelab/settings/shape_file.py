"""solids.npz: a registered shape as data, which lies beside the settings that name it."""

import io
import math
import zipfile
import zlib
from pathlib import Path

import numpy as np

from tumblelab.errors import InputError
from tumblelab.settings.registry import MOST_NODES, own_shape
from tumblelab.settings.schema import OwnShape

SOLIDS = "solids.npz"
SOLIDS_VERSION = 1


def shape_as_bytes(shape: OwnShape) -> bytes:
    file = io.BytesIO()
    np.savez_compressed(file, format_version=SOLIDS_VERSION, name=shape.name, box_a0=shape.box, distance_a0=shape.nodes)
    return file.getvalue()


def read_shape(folder: Path) -> OwnShape | None:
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
            shape = own_shape(str(arrays["name"]), tuple(arrays["box_a0"]), arrays["distance_a0"])
        counts = zip(shape.nodes.shape, shape.box, strict=True)
        if any(count not in (1, side + 1) for count, side in counts) or not math.isfinite(shape.nodes.sum()):
            raise ValueError("its distances do not fit its box")
    except InputError:
        raise
    except (OSError, EOFError, ValueError, TypeError, KeyError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged: {error}.") from None
    return shape
