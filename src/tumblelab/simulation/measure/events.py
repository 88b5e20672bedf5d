"""One tumble, as a row of events.csv."""

import dataclasses
import math
from typing import Any

REBUNDLED, NOT_REBUNDLED, FAILED = STATUSES = ("rebundled", "not_rebundled", "failed")
RAN = "ran"  # a whole run as one row
# The three times of a tumble, each from its start. A column's name adds _tau0 or _s.
STAGES = ("reversal_time", "reorientation_time", "rebundling_time")


@dataclasses.dataclass
class Event:
    """What cannot be known is NaN or None. docs/outputs.md defines each field."""

    event: int
    status: str = FAILED
    start_tau0: float = math.nan
    end_tau0: float = math.nan
    tumble_time_tau_b: float = math.nan
    gamma_deg: float = math.nan
    phi_deg: float = math.nan
    theta_deg: float = math.nan
    dispersion: float = math.nan
    max_curly_fraction: float = math.nan
    flagellum: int | None = None
    bundled: bool | None = None
    tau_b_tau0: float = math.nan
    bundle_period_tau0: float = math.nan
    body_period_tau0: float = math.nan
    speed_a0_per_tau0: float = math.nan
    height_a0: float = math.nan
    escaped: bool | None = None
    reason: str = ""
    measured: dict[str, Any] = dataclasses.field(default_factory=dict)  # the columns of probes and plug-ins
    _: dataclasses.KW_ONLY
    reversal_time_tau0: float = math.nan
    reorientation_time_tau0: float = math.nan
    rebundling_time_tau0: float = math.nan
    reorientation_deg: float = math.nan

    def row(self) -> dict[str, Any]:
        row = dataclasses.asdict(self)
        return row | row.pop("measured")
