"""The numbers from which a Stokes fluid is made."""

from typing import NamedTuple


class StokesParameters(NamedTuple):
    viscosity: float
    bead_radius: float
    bead_friction: float
    twist_friction: float
    temperature: float  # kT: 1, or 0 without noise
    time_step: float
    relaxation_time: float
    long_steps: bool
    short_substeps: int  # of the cell per step, if the steps were short
    stiffest_hook: float  # its bending rigidity under the full torque
    keeps_tally: bool
