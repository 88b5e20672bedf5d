"""Tracks in physical units, whatever their origin."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tumblelab.renderers import Rendered
from tumblelab.simd.memory import Array


@dataclass(frozen=True)
class Tracks(Rendered):
    """The positions of cells in a film, in µm. `read_tracks` and `observe` return them.

    A notebook shows them, and `plot` draws them.

    Attributes
    ----------
    spots : pandas.DataFrame
        A row for each cell in each frame: `track`, `frame`, `x_um`, `y_um` and, in 3D, `z_um`. It is sorted by track
        and frame. A track may skip frames.
    frame_interval_s : float
        The time between frames in s.
    notes : list of str
        What was assumed or left out in reading or filming.
    name : str
        The name of the file or folder that they came from, or "".

    Examples
    --------
    >>> import pandas as pd
    >>> import tumblelab
    >>> spots = pd.DataFrame({"track": 1, "frame": [0, 1, 2], "x_um": [0.0, 1.0, 2.5], "y_um": 0.0})
    >>> tracks = tumblelab.Tracks(spots, frame_interval_s=0.05)
    >>> tracks.speeds()
    array([20., 30.])
    """

    spots: pd.DataFrame
    frame_interval_s: float
    notes: list[str] = field(default_factory=list)
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.name.encode(errors="replace").decode())  # a path may not be text

    @property
    def positions(self) -> Array:
        """The positions in µm, as an array with a row for each spot and a column for each axis."""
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
        """Compute the speed in each step between adjacent frames. A step across a missing frame is left out.

        Returns
        -------
        numpy.ndarray
            In µm/s, for all tracks in a row. Noise is not taken out, and makes short steps seem faster.
        """
        return np.linalg.norm(np.diff(self.positions, axis=0)[self.adjacent], axis=1) / self.frame_interval_s


def position_columns(positions: Array) -> dict[str, Array]:
    """The columns of `Tracks.spots` for positions in µm, which have a row for each spot."""
    return dict(zip(("x_um", "y_um", "z_um"), positions.T, strict=False))


def interpolated(times: Array, known_times: Array, positions: Array) -> Array:
    """The positions at `times`, on the straight lines between those at `known_times`."""
    return np.transpose([np.interp(times, known_times, each) for each in positions.T])
