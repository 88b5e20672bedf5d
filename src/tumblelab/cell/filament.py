"""The extended Kirchhoff rod. With strains and rigidities per joint, and the bead spacing h, its energy is

E = Σ joints min over n of [A/2 (dΩ1² + dΩ2²) + C/2 dΩ3² + δ_n]  +  Σ A/2 ξ² |Ω_k+1 − Ω_k|²  +  Σ K/2 (l − h)²

With a `barrier`, its f replaces the min. Each segment carries a quaternion frame, which is parallel-transported
in time, as for discrete elastic rods.
"""

from tumblelab.cell.barrier import barrier_moment
from tumblelab.cell.state import Barrier, Elasticity, Filaments, Loads, slot_vectors
from tumblelab.cell.strain import joint_strain, joint_torque
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import Floats, rsqrt, select, splat
from tumblelab.simd.memory import column, load, load3, load4, store, store3, store4
from tumblelab.simd.vec3 import Quaternion, Vec3, compose, cross, dot, relative, rotate, select3, third_axis, zero3


@inline
def frame_at(filaments: Filaments, slot: int) -> Quaternion:
    """One slot's frame, in double precision."""
    return Quaternion(float(filaments.frame[3, slot]), column(filaments.frame, slot))


@inline
def transported(frame: Quaternion, tangent: Vec3, twist: Floats) -> Quaternion:
    """The frame turned by the small angle `twist` about e3, then by the shortest way until e3 is `tangent`."""
    old = third_axis(frame)
    half = twist * (0.5 + twist * twist * (1 / 24))  # tan(twist / 2)
    x, y, z = frame.v.x, frame.v.y, frame.v.z
    twisted = Quaternion(frame.w - half * z, Vec3(x + half * y, y - half * x, z + half * frame.w))
    turned = compose(Quaternion(1.0 + dot(old, tangent), cross(old, tangent)), twisted)
    scale = rsqrt(turned.w * turned.w + dot(turned.v, turned.v))
    return Quaternion(turned.w * scale, turned.v * scale)


@inline
def follow_beads(filaments: Filaments, elapsed: float) -> None:
    """Bring each segment's length, tangent and frame up to date, after the beads have moved."""
    for k in slot_vectors(filaments):
        free = load(filaments.is_free, k) > 0.0
        edge = load3(filaments.position, k) - load3(filaments.position, k - 1)
        edge = select3(free, edge, load3(filaments.tangent, k))
        inverse = rsqrt(dot(edge, edge))
        tangent = edge * inverse
        store(filaments.length, k, dot(edge, edge) * inverse)
        store3(filaments.tangent, k, tangent)
        twist = load(filaments.spin, k) * elapsed
        store4(filaments.frame, k, transported(load4(filaments.frame, k), tangent, twist))


@inline
def joint_rotation(filaments: Filaments, k: int) -> Quaternion:
    return relative(load4(filaments.frame, k), load4(filaments.frame, k + 1))


@inline
def kirchhoff_moment(strain: Vec3, elasticity: Elasticity) -> tuple[Vec3, Floats]:
    """∂f/∂Ω of the polymorph with the lowest energy at this strain, and that polymorph's number."""
    polymorphs = elasticity.polymorphs
    lowest, moment, polymorph = splat(3e38), zero3(), splat(0.0)
    for n in range(len(polymorphs)):
        excess = strain - Vec3(polymorphs[n, 0], polymorphs[n, 1], polymorphs[n, 2])
        stress = Vec3(elasticity.bending * excess.x, elasticity.bending * excess.y, elasticity.twist * excess.z)
        energy = 0.5 * dot(stress, excess) + polymorphs[n, 3]
        wins = energy < lowest
        lowest, moment, polymorph = (
            select(wins, energy, lowest),
            select3(wins, stress, moment),
            select(wins, n, polymorph),
        )
    return moment, polymorph


@inline
def domain_wall_moment(filaments: Filaments, elasticity: Elasticity, loads: Loads, k: int) -> Vec3:
    """∂/∂Ω_k of A/2 ξ² Σ |Ω_k+1 − Ω_k|²."""
    strain = load3(loads.strain, k)
    behind = (strain - load3(loads.strain, k - 1)) * load(filaments.is_joint, k - 1)
    ahead = (strain - load3(loads.strain, k + 1)) * load(filaments.is_joint, k + 1)
    return elasticity.domain_wall * (behind + ahead)


@inline
def joint_torques(filaments: Filaments, elasticity: Elasticity, barrier: Barrier, loads: Loads) -> None:
    """The strain, the polymorph and the torque of every joint but the hooks."""
    for k in slot_vectors(filaments):
        store3(loads.strain, k, joint_strain(joint_rotation(filaments, k), elasticity))
    for k in slot_vectors(filaments):
        if len(barrier.path):
            moment, polymorph = barrier_moment(load3(loads.strain, k), elasticity, barrier, k)
        else:
            moment, polymorph = kirchhoff_moment(load3(loads.strain, k), elasticity)
        moment = (moment + domain_wall_moment(filaments, elasticity, loads, k)) * load(filaments.is_joint, k)
        torque = joint_torque(joint_rotation(filaments, k), moment, elasticity)
        store3(loads.joint_torque, k, rotate(load4(filaments.frame, k), torque))
        store(loads.polymorph, k, polymorph)


@inline
def segment_forces(filaments: Filaments, elasticity: Elasticity, loads: Loads) -> None:
    """Split the torque on each segment into twist and a couple on its two beads, and add the tension."""
    for k in slot_vectors(filaments):
        tangent, length = load3(filaments.tangent, k), load(filaments.length, k)
        torque = load3(loads.joint_torque, k) - load3(loads.joint_torque, k - 1)
        tension = elasticity.stretch * (length - filaments.spacing)
        force = (cross(torque, tangent) * rsqrt(length * length) - tangent * tension) * load(filaments.is_free, k)
        store(loads.twist_torque, k, dot(torque, tangent))
        store3(loads.head_force, k, force)
        store3(loads.tail_force, k, -force)
