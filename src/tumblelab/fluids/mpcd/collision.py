"""The collision rule MPC-AT+a: an Andersen thermostat that conserves momentum and angular momentum in each cell.

    v_i ← u + w_i − Σ m w / Σ m + [I⁻¹ Σ m r × (v − w)] × r_i  =  A + ω × r_i + w_i

A and ω follow from sixteen sums over the cell. The new velocity is never stored: a particle keeps
its random velocity w. The rule is that of Martin, Adhyapak and Stark, Soft Matter (2025), doi:10.1039/d5sm00371g.
"""

from tumblelab.fluids.mpcd.grid import Grid, Point
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import WIDTH, Floats, maximum, splat
from tumblelab.simd.memory import Array, get3, prefetch, store
from tumblelab.simd.tables import gather_rows, load_columns, store_columns
from tumblelab.simd.vec3 import Vec3, cross

# I is singular for fewer than three particles. This fraction of Σ m r², just above rounding, makes it regular.
_REGULARISATION = 1e-6


@inline
def collision_terms(mass: Floats, r: Vec3, change: Vec3) -> tuple[Floats, ...]:
    """One particle's terms in its cell's sums. r is measured from the cell's centre, and `change` is v − w."""
    moment, momentum = r * mass, change * mass
    spin = cross(r, momentum)
    return (
        mass, moment.x, moment.y, moment.z,
        moment.x * r.x, moment.y * r.y, moment.z * r.z, moment.x * r.y, moment.x * r.z, moment.y * r.z,
        momentum.x, momentum.y, momentum.z, spin.x, spin.y, spin.z,
    )  # fmt: skip


@inline
def rotor_terms(inertia: Floats, axis: Vec3, change: Floats) -> tuple[Floats, ...]:
    """The terms of a massless rotor that turns about `axis` alone: it adds inertia × axis axis to I."""
    zero, half, along, spin = splat(0.0), 0.5 * inertia, axis * -inertia, axis * (inertia * change)
    return (
        zero, zero, zero, zero,
        half + along.x * axis.x, half + along.y * axis.y, half + along.z * axis.z,
        along.x * axis.y, along.x * axis.z, along.y * axis.z,
        zero, zero, zero, spin.x, spin.y, spin.z,
    )  # fmt: skip


@inline
def _solve_symmetric(diagonal: Vec3, xy: Floats, xz: Floats, yz: Floats, right: Vec3) -> Vec3:
    """By elimination, whose residual stays at rounding level even for a nearly singular matrix."""
    first = 1.0 / diagonal.x
    a, b = xy * first, xz * first
    second, coupling = 1.0 / (diagonal.y - a * xy), yz - a * xz
    c, reduced = coupling * second, right.y - a * right.x
    z = (right.z - b * right.x - c * reduced) / (diagonal.z - b * xz - c * coupling)
    y = reduced * second - c * z
    return Vec3(right.x * first - a * y - b * z, y, z)


@inline
def collide_layer(grid: Grid, layer: int, kick: Point) -> None:
    """Turn the sums of a layer of cells into their A and ω, and clear the sums. An outside force adds `kick` to A."""
    zero = splat(0.0)
    for n in range(0, grid.layer, WIDTH):
        first, target = grid.sum_layer[layer] * grid.layer + n, layer * grid.layer + n
        mass, x, y, z, xx, yy, zz, xy, xz, yz, px, py, pz, lx, ly, lz = load_columns(grid.sums, first)
        inverse = 1.0 / maximum(mass, 1e-6)
        centre, momentum = Vec3(x, y, z) * inverse, Vec3(px, py, pz)
        floor = _REGULARISATION * (xx + yy + zz) + 1e-12
        xx, yy, zz = xx - x * centre.x, yy - y * centre.y, zz - z * centre.z
        rotation = _solve_symmetric(
            Vec3(yy + zz + floor, xx + zz + floor, xx + yy + floor),
            x * centre.y - xy,
            x * centre.z - xz,
            y * centre.z - yz,
            Vec3(lx, ly, lz) - cross(centre, momentum),
        )
        drift = momentum * inverse - cross(rotation, centre) + get3(kick)
        store_columns(grid.motion, target, (drift.x, drift.y, drift.z, rotation.x, rotation.y, rotation.z, zero, zero))
        for row in range(WIDTH):
            store(grid.sums, (0, 16 * (first + row)), zero)
            prefetch(grid.sums, (0, 16 * (first + row + 4 * WIDTH)))
        for row in range(0, WIDTH, 2):
            prefetch(grid.motion, (0, 8 * (target + row + 4 * WIDTH)))


@inline
def cell_motion(grid: Grid, cells: Array, start: int) -> tuple[Vec3, Vec3]:
    """A and ω, as in v = A + ω × r + w, of the sixteen cells whose keys are cells[start : start + 16]."""
    ax, ay, az, wx, wy, wz, _, _ = gather_rows(grid.motion, cells, start)
    return Vec3(ax, ay, az), Vec3(wx, wy, wz)
