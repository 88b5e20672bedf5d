"""The discrete strain Ω of a joint that turns by the quaternion (w, v), and the way back from ∂E/∂Ω to a torque.

Ω is the turn's rotation vector, or else the turn is a twist ψ about e3 followed by a bend β about the axis n in the
new cross-section, with Ω = (β n1, β n2, ψ). Between the two, (Ω1, Ω2) is turned by half the twist.
"""

from tumblelab.cell.state import Elasticity
from tumblelab.simd.compiler import inline
from tumblelab.simd.functions import polynomial
from tumblelab.simd.lanes import Floats, rsqrt
from tumblelab.simd.vec3 import Quaternion, Vec3, cross, dot

_TINY = 1e-12  # a hook may bend by 180°


@inline
def _angle(sine: Vec3, elasticity: Elasticity) -> Vec3:
    """θ n from sin(θ/2) n."""
    return sine * (2.0 * polynomial(elasticity.angle_series, dot(sine, sine)))


@inline
def _pull(sine: Vec3, moment: Vec3, elasticity: Elasticity) -> Vec3:
    """½ ∂E/∂sine, where `moment` is ∂E/∂`_angle`."""
    square = dot(sine, sine)
    g, slope = polynomial(elasticity.angle_series, square), polynomial(elasticity.angle_slope, square)
    return moment * g + sine * (2.0 * slope * dot(sine, moment))


@inline
def _split(turn: Quaternion) -> tuple[Vec3, Vec3, Floats, Floats]:
    """sin(β/2) n, sin(ψ/2) e3, cos(ψ/2) and 1 / cos(β/2)."""
    w, v = turn
    secant, zero = rsqrt(w * w + v.z * v.z + _TINY), 0.0 * w
    cosine, sine = w * secant, v.z * secant
    return Vec3(cosine * v.x + sine * v.y, cosine * v.y - sine * v.x, zero), Vec3(zero, zero, sine), cosine, secant


@inline
def joint_strain(turn: Quaternion, elasticity: Elasticity) -> Vec3:
    if not elasticity.twists_first:
        return _angle(turn.v, elasticity)
    bend, twist, _, _ = _split(turn)
    return _angle(bend, elasticity) + _angle(twist, elasticity)


@inline
def joint_torque(turn: Quaternion, moment: Vec3, elasticity: Elasticity) -> Vec3:
    """∂E by a small further turn, in the axes of the segment before the joint. `moment` is ∂E/∂Ω."""
    w, v = turn
    if not elasticity.twists_first:
        pull = _pull(v, moment, elasticity)
        return pull * w + cross(v, pull)
    bend, twist, cosine, secant = _split(turn)
    across, sine = _pull(bend, moment, elasticity), twist.z
    by_twist = (cross(across, bend).z + _pull(twist, moment, elasticity).z * cosine) * secant
    pull = Vec3(cosine * across.x - sine * across.y, cosine * across.y + sine * across.x, by_twist * cosine)
    return pull * w + cross(v, pull) + v * (by_twist * sine)
