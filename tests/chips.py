"""Pictures of chips, drawn from equations."""

import numpy as np
from PIL import Image

import tumblelab
from cells import SMALL


def pixel_centres(width, height, pixel=1.0):
    """x and y in a0 from the picture's centre, with the top row first as a file has it."""
    return np.meshgrid((np.arange(width) + 0.5 - width / 2) * pixel, (height / 2 - np.arange(height) - 0.5) * pixel)


def mask_overrides(folder, fluid, pixel=1.0, **geometry):
    """For the small cell in a picture that is saved into this folder."""
    Image.fromarray(fluid).save(folder / "chip.png")
    own = {"kind": "mask", "mask_file": str(folder / "chip.png"), "mask_pixel": f"{pixel} a0", "mask_depth": "20 a0"}
    return SMALL | {f"geometry.{name}": value for name, value in (own | {"mask_fluid": "white"} | geometry).items()}


def mask_settings(folder, fluid, pixel=1.0, more=None, **geometry):
    return tumblelab.load_settings(overrides=mask_overrides(folder, fluid, pixel, **geometry) | (more or {}))
