"""Motor laws: how a motor's torque depends on its speed. Each is one file, and is registered here."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tumblelab.motors.knee import KNEE
from tumblelab.motors.law import CONSTANT

if TYPE_CHECKING:
    from tumblelab.settings.schema import Settings

LAWS = {"constant": CONSTANT, "knee": KNEE}


def torque_table(settings: "Settings") -> NDArray[np.float64]:
    """(2, 2, points): speeds and shares, forwards and in reverse. One point means the full torque at any speed."""
    curves = [np.transpose(curve) for curve in LAWS[settings.motor.law].curves(settings)]
    is_full = all((shares == 1).all() for _, shares in curves)
    speeds = np.zeros(1) if is_full else np.unique([-1.0, *curves[0][0], *curves[1][0]])
    return np.array([[speeds, np.interp(speeds, *curve)] for curve in curves])
