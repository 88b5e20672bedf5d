"""Tracks in physical units, whatever their origin."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tumblelab.renderers import Rendered
from tumblelab.simd.memory import Array


@dataclass(frozen=True)
class Tracks(Rendered):
    """`spots` has the columns track, frame, x_um, y_um and, in 3D, z_um. It is sorted by track and frame."""

    spots: pd.DataFrame
    frame_interval_s: float
    notes: list[str] = field(default_factory=list)  # what was assumed or left out in reading
    name: str = ""  # of their file or folder

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name.encode(errors="replace").decode())  # a path may not be text

    @property
    def positions(self) -> Array:
        return self.spots.filter(regex="^[xyz]_um$").to_numpy(float)

    @property
    def adjacent(self) -> Array:
        """For each spot but the last, whether the next one is the same cell in the very next frame."""
        track, frame = pd.factorize(self.spots["track"])[0], self.spots["frame"].to_numpy()
        return (np.diff(track) == 0) & (np.diff(frame) == 1)

    @property
    def stretch(self) -> Array:
        """For each spot, the number of its unbroken stretch of adjacent frames."""
        return np.cumsum(np.append(False, ~self.adjacent))

    def speeds(self) -> Array:
        """In µm/s, over all steps between adjacent frames. A gap is no step."""
        return np.linalg.norm(np.diff(self.positions, axis=0)[self.adjacent], axis=1) / self.frame_interval_s
