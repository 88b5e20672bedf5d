"""The flagella's gyration tensor, curvature and polymorphs, compiled because every sample needs them."""

import math

from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.memory import Array, column, set3
from tumblelab.simd.vec3 import Vec3, cross, dot


@inline
def _largest_eigenvalue(diagonal: Vec3, off: Vec3) -> float:
    """Of the symmetric matrix with the elements yz, zx and xy off its diagonal, by Viète's cosine."""
    mean = (diagonal.x + diagonal.y + diagonal.z) / 3
    x, y, z = diagonal.x - mean, diagonal.y - mean, diagonal.z - mean
    spread = math.sqrt((x * x + y * y + z * z + 2 * dot(off, off)) / 6) + 1e-100
    determinant = dot(Vec3(x, off.z, off.y), cross(Vec3(off.z, y, off.x), Vec3(off.y, off.x, z)))
    return mean + 2 * spread * math.cos(math.acos(min(max(determinant / (2 * spread**3), -1.0), 1.0)) / 3)


@kernel
def smallest_moment_of_beads(position: Array, beads: Array, centre: Array) -> float:
    """Sets the centre of these slots, and returns their `smallest_moment`. It sums in double precision."""
    total = Vec3(0.0, 0.0, 0.0)
    for slot in beads:
        total += column(position, slot)
    mean = Vec3(total.x / len(beads), total.y / len(beads), total.z / len(beads))
    diagonal, off = Vec3(0.0, 0.0, 0.0), Vec3(0.0, 0.0, 0.0)
    for slot in beads:
        r = column(position, slot) - mean
        diagonal += Vec3(r.x * r.x, r.y * r.y, r.z * r.z)
        off += Vec3(r.y * r.z, r.z * r.x, r.x * r.y)
    set3(centre, mean)
    return (diagonal.x + diagonal.y + diagonal.z - _largest_eigenvalue(diagonal, off)) / len(beads)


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
