"""The compiled part of a sample: the flagella's gyration tensor, curvature and polymorphs, and the cell's motion."""

import math

from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.memory import Array, column, get3, set3, set_column
from tumblelab.simd.vec3 import Quaternion, Vec3, cross, dot, rotate


@inline
def _largest_eigenvalue(diagonal: Vec3, off: Vec3) -> float:
    """Of the symmetric matrix with the elements yz, zx and xy off its diagonal, by Viète's cosine."""
    mean = (diagonal.x + diagonal.y + diagonal.z) / 3
    x, y, z = diagonal.x - mean, diagonal.y - mean, diagonal.z - mean
    spread = math.sqrt((x * x + y * y + z * z + 2 * dot(off, off)) / 6) + 1e-100
    determinant = dot(Vec3(x, off.z, off.y), cross(Vec3(off.z, y, off.x), Vec3(off.y, off.x, z)))
    return mean + 2 * spread * math.cos(math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3)


@inline
def _centre_and_moment(position: Array, beads: Array) -> tuple[Vec3, float]:
    """The centre of the beads in these slots, and their smallest moment of inertia, I1, in double precision."""
    total = Vec3(0.0, 0.0, 0.0)
    for slot in beads:
        total += column(position, slot)
    mean = Vec3(total.x / len(beads), total.y / len(beads), total.z / len(beads))
    diagonal, off = Vec3(0.0, 0.0, 0.0), Vec3(0.0, 0.0, 0.0)
    for slot in beads:
        r = column(position, slot) - mean
        diagonal += Vec3(r.x * r.x, r.y * r.y, r.z * r.z)
        off += Vec3(r.y * r.z, r.z * r.x, r.x * r.y)
    return mean, (diagonal.x + diagonal.y + diagonal.z - _largest_eigenvalue(diagonal, off)) / len(beads)


@kernel
def measure_pose(position: Array, beads: Array, origin: Array, body: Array, quaternion: Array, pose: Array) -> float:
    """Fill the rows of `pose` with the body's centre, the midpoint, û and the matrix of the body's axes. Returns I1."""
    turn, axes = Quaternion(quaternion[3], get3(quaternion)), pose[3:]
    set_column(axes, 0, rotate(turn, Vec3(1.0, 0.0, 0.0)))
    set_column(axes, 1, rotate(turn, Vec3(0.0, 1.0, 0.0)))
    set_column(axes, 2, rotate(turn, Vec3(0.0, 0.0, 1.0)))
    tail, moment = _centre_and_moment(position, beads) if len(beads) else (get3(body), math.nan)
    ahead = get3(body) - tail if len(beads) else column(axes, 2)
    set3(pose[0], get3(origin) + get3(body))
    set3(pose[1], get3(origin) + (get3(body) + tail) * 0.5)
    set3(pose[2], ahead * (1.0 / math.sqrt(dot(ahead, ahead))))
    return moment


@kernel
def measure_joints(
    tangent: Array, polymorph: Array, joints: Array, counts: Array, curvature: Array, polymorph_fractions: Array
) -> None:
    """Sets each joint's change of tangent, and the polymorphs' fractions among each flagellum's `counts` joints."""
    polymorph_fractions[:], first = 0.0, 0
    for flagellum, count in enumerate(counts):
        for joint in range(first, first + count):
            slot = joints[joint]
            polymorph_fractions[flagellum, int(polymorph[slot])] += 1.0
            for axis in range(3):
                curvature[axis, joint] = tangent[axis, slot + 1] - tangent[axis, slot]
        for number in range(polymorph_fractions.shape[1]):
            polymorph_fractions[flagellum, number] /= count
        first += count


@kernel
def turn_about(axis: Array, before: Array, after: Array) -> float:
    """The angle, within ±π, by which a set of vectors, of shape (3, n), has turned about a unit axis."""
    normal, sine, cosine = get3(axis), 0.0, 0.0
    for index in range(before.shape[1]):
        old, new = column(before, index), column(after, index)
        sine += dot(normal, cross(old, new))
        cosine += dot(old, new) - dot(normal, old) * dot(normal, new)
    return math.atan2(sine, cosine)


@kernel
def advance_along(start: Array, end: Array, start_axis: Array, end_axis: Array) -> float:
    """How far a point has moved along the mean of two axes."""
    return 0.5 * dot(get3(end) - get3(start), get3(start_axis) + get3(end_axis))
