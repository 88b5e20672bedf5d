"""What has been measured on real E. coli, to tell when a fitted or proposed value leaves it.

docs/e-coli.md gives the sources in full, and says how far each was read.
"""

import math
from typing import NamedTuple

import numpy as np

from tumblelab.settings.laboratory import in_unit
from tumblelab.settings.loading import convert_setting
from tumblelab.settings.schema import Settings, rule_of
from tumblelab.settings.units import in_medium

SPREAD = 1.5  # the factor allowed either way where a source gives only a typical value; it is our choice
# The motors of cells in an optical trap (Mears et al. 2014), which tumble for far longer than free ones.
TRAPPED_SWITCHING = {
    "switching.reverse_rate": "0.26 /s",
    "switching.return_rate": "1.7 /s",
    "switching.signal_time": "0.8 s",
}


class Measured(NamedTuple):
    low: float
    high: float
    unit: str  # as a settings file writes it
    finding: str
    source: str

    def holds(self, number: float) -> bool:
        return self.low * (1 - 1e-9) <= number <= self.high * (1 + 1e-9)


def _typical(value: float, unit: str, finding: str, source: str) -> Measured:
    return Measured(value / SPREAD, value * SPREAD, unit, finding, source)


_MOTOR, _DARNTON, _MEARS = "doi:10.1007/s11340-009-9290-1", "Darnton et al. 2007", "Mears et al. 2014"
_COUNT = Measured(3.4 - 2 * 1.6, 3.4 + 2 * 1.6, "", "cells have 3.4 ± 1.6 flagella", "Turner et al. 2000")
MEASURED = {
    "body.length": _typical(2.5, "um", "a body is 2.5 µm long", _DARNTON),
    "body.width": _typical(0.88, "um", "a body is 0.88 µm wide", _DARNTON),
    "flagella.count": _COUNT,
    "population.count_mean": _COUNT,
    # Their 5.40 + 3.66 log10 N µm, for 3.4 flagella.
    "flagella.length": _typical(7.3, "um", "flagella are about 7.3 µm long", "Lisevich et al. 2025"),
    "flagella.radius": Measured(10, 12, "nm", "a filament's radius is 10–12 nm", "Lisevich et al. 2025; Das and Lauga"),
    "flagella.bending_rigidity": _typical(3.5, "pN*um^2", "a filament has 3.5 pN µm²", "Darnton and Berg 2007"),
    # A motor with fewer stators, or one that turns, gives less. So these two have no lower end.
    "motor.torque": Measured(0, 1300, "pN*nm", "a motor stalls at 1300 pN nm", _MOTOR),
    "motor.zero_torque_speed": Measured(0, 330, "Hz", "a motor without load turns at 330 Hz", _MOTOR),
    "motor.knee_speed": _typical(175, "Hz", "a motor's knee lies at 175 Hz", "Chen and Berg 2000"),
    # From the motors of trapped cells to the tumbles of free ones.
    "switching.reverse_rate": Measured(
        0.26 / SPREAD,
        1.0 * SPREAD,
        "/s",
        "a trapped cell's motors reverse at 0.26 /s, and free cells tumble at up to 1 /s",
        f"{_MEARS}; Berg and Brown 1972",
    ),
    "switching.return_rate": Measured(
        1.7 / SPREAD,
        SPREAD / 0.08,
        "/s",
        "a trapped cell's motors return at 1.7 /s, and free cells tumble for as little as 0.08 s",
        f"{_MEARS}; the tracks of Grognot and Taute 2021",
    ),
}


def in_measured_unit(key: str, written: object, settings: Settings) -> float:
    """Convert a value of `key` to the unit of its measurement. A list gives its mean, and a word like "none" NaN."""
    with in_medium(settings.scales):
        value = convert_setting(key, written, "a fit")
    value = in_unit(value, rule_of(key), MEASURED[key].unit or None, settings.scales, "measured")
    return math.nan if isinstance(value, str) else float(np.mean(value))


def beyond_measured(key: str, written: object, settings: Settings) -> str:
    """Words that complete "the value is …", if it lies outside what has been measured, and otherwise none."""
    if key not in MEASURED or math.isnan(number := in_measured_unit(key, written, settings)):
        return ""
    if (measured := MEASURED[key]).holds(number):
        return ""
    side = "above" if number > measured.high else "below"
    return f"{side} what has been measured in E. coli, where {measured.finding} ({measured.source})"
