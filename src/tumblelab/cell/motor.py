"""The motors, and the anchors that hold them in the body."""

import math

from tumblelab.cell.body import angular_velocity, orientation
from tumblelab.cell.state import Body, Cell, Filaments, Loads, Motors
from tumblelab.simd.compiler import inline
from tumblelab.simd.memory import Array, column, get3, set3, set_column
from tumblelab.simd.vec3 import cross, dot, rotate


@inline
def delivered_torque(motors: Motors, n: int) -> float:
    """About the outward axis."""
    return motors.sense * motors.torque[n] * motors.torque_fraction[n]


@inline
def _fraction_at(curve: Array, speed: float) -> float:
    fraction = curve[1, 0]
    for point in range(1, curve.shape[1]):
        passed = (speed - curve[0, point - 1]) / (curve[0, point] - curve[0, point - 1])
        fraction += (curve[1, point] - curve[1, point - 1]) * min(max(passed, 0.0), 1.0)
    return fraction


@inline
def follow_speed(cell: Cell, elapsed: float) -> None:
    """Average each rotor's speed against the body, and look up its torque on the torque–speed curve.

    Call after every sub-step: over short times the curve acts as a spring, which a delay would make unstable.
    """
    motors = cell.motors
    if motors.curves.shape[2] > 1:
        rotation, weight = angular_velocity(cell.body), elapsed / motors.response_time
        for n, slot in enumerate(motors.slot):
            spin = cell.filaments.spin[slot] - dot(rotation, column(cell.filaments.tangent, slot))
            motors.speed[n] += (motors.sense * spin * (1 / math.tau) - motors.speed[n]) * weight
            in_reverse = int(motors.torque[n] < 0.0)
            motors.torque_fraction[n] = _fraction_at(motors.curves[in_reverse], motors.speed[n] * (1 - 2 * in_reverse))


@inline
def ramp_motors(motors: Motors, elapsed: float) -> None:
    for n in range(len(motors.slot)):
        change = motors.ramp[n] * elapsed
        motors.torque[n] = min(max(motors.target[n], motors.torque[n] - change), motors.torque[n] + change)


@inline
def place_anchors(body: Body, motors: Motors, filaments: Filaments) -> None:
    turn = orientation(body)
    for n in range(len(motors.slot)):
        set_column(filaments.position, motors.slot[n], get3(body.position) + rotate(turn, get3(motors.anchor[n])))
        set_column(filaments.tangent, motors.slot[n], rotate(turn, get3(motors.axis[n])))


@inline
def motor_loads(body: Body, motors: Motors, filaments: Filaments, loads: Loads) -> None:
    """Drive each rotor. The body takes the opposite torque, the force at the anchor and the bearing's torque."""
    force, torque = get3(loads.body_force), get3(loads.body_torque)
    for n in range(len(motors.slot)):
        slot = motors.slot[n]
        axis, on_rotor = column(filaments.tangent, slot), column(loads.joint_torque, slot)
        at_anchor = column(loads.tail_force, slot + 1)
        loads.twist_torque[slot] += delivered_torque(motors, n)
        force += at_anchor
        torque += cross(column(filaments.position, slot) - get3(body.position), at_anchor)
        if motors.bearing_torque:
            torque += on_rotor - axis * (dot(on_rotor, axis) + delivered_torque(motors, n))
        else:
            torque -= axis * delivered_torque(motors, n)
    set3(loads.body_force, force)
    set3(loads.body_torque, torque)
