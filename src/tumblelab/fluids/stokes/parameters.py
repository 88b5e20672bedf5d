"""The numbers from which a Stokes fluid is made."""

from typing import NamedTuple


class StokesParameters(NamedTuple):
    viscosity: float
    bead_radius: float
    beads_per_blob: int
    bead_frictions: tuple[float, float]  # of each bead, across and along the filament
    twist_friction: float  # of each segment
    temperature: float  # kT: 1, or 0 without noise
    time_step: float
    relaxation_times: tuple[float, float]  # of the flow at the flagella, and at the body
    long_steps: bool
    short_substeps: int  # of the cell per step, if the steps were short
    stiffest_hook: float  # its bending rigidity under the full torque
    polymorph_rates: tuple[float, float]  # see `longest_stable_step`
    accumulates: bool
    planes: tuple[float, ...]  # the z of the flat floor and lid of curved solids
