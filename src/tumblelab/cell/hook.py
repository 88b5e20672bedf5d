"""The hook: a joint that bends easily and passes on twist.

The rotation from the rotor to the first segment is a twist ψ about the motor's axis followed by a bend β:

    E = A_h/2 β²  +  C_h/2 ψ² coupling(β)

ψ has no meaning at β = 180°, so the coupling fades smoothly from 1 to 0 on the way there.
A_h grows in proportion to the motor's torque, if the hook stiffens, and may be larger in reverse.

The "axial" form has no energy. Its twist acts about the motor's axis alone, as a literal reading of the paper has it.
"""

import math

import numpy as np

from tumblelab.cell.filament import frame_at
from tumblelab.cell.state import Filaments, Hook
from tumblelab.simd.compiler import inline
from tumblelab.simd.functions import fit
from tumblelab.simd.memory import column
from tumblelab.simd.vec3 import Vec3, cross, dot, relative

_TINY = 1e-12
_ARCTANGENT = fit(lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), 0, 1, 8)


@inline
def _angle(sine: float, cosine: float) -> float:
    """atan2 for a sine that is not negative, to 1e-7. Without a call to the library, the CPU overlaps the hooks."""
    ratio, series = min(sine, abs(cosine)) / (max(sine, abs(cosine)) + _TINY), 0.0
    for coefficient in _ARCTANGENT:
        series = series * (ratio * ratio) + coefficient
    acute = ratio * series if sine < abs(cosine) else 0.5 * math.pi - ratio * series
    return acute if cosine >= 0.0 else math.pi - acute


@inline
def hook_rigidity(hook: Hook, load: float, in_reverse: bool) -> float:
    return (hook.bending + hook.stiffening * abs(load)) * (hook.reverse_factor if in_reverse else 1.0)


@inline
def hook_torque(filaments: Filaments, hook: Hook, anchor: int, rigidity: float) -> Vec3:
    """The torque on the rotor in this slot. The first segment takes the opposite."""
    axis, tangent = column(filaments.tangent, anchor), column(filaments.tangent, anchor + 1)
    w, v = relative(frame_at(filaments, anchor), frame_at(filaments, anchor + 1))
    twist = math.copysign(2.0 * _angle(abs(v.z), abs(w)), v.z * w)
    hinge, bisector = cross(axis, tangent), axis + tangent
    sine, opening = math.sqrt(dot(hinge, hinge)) + _TINY, 0.5 * dot(bisector, bisector) + _TINY  # 1 + cos β
    bend = _angle(sine, opening - 1.0)
    faded = min(opening / hook.fade, 1.0)
    coupling, coupling_slope = faded * (2.0 - faded), 2.0 * (1.0 - faded) / hook.fade
    if hook.axial:
        return hinge * (rigidity * bend / sine) + axis * (hook.twist * twist * coupling)
    bending = hinge * (rigidity * bend / sine - 0.5 * hook.twist * twist**2 * coupling_slope)
    return bending + bisector * (hook.twist * twist * coupling / opening)
