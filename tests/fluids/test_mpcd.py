import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.transform import Rotation

import twins
from cells import make_cell
from tumblelab.cell.body import body_motion
from tumblelab.cell.integrator import refresh_cell
from tumblelab.fluids.mpcd.grid import ONE, make_grid, motion_by_layer
from tumblelab.fluids.mpcd.noise import noise_pair, noise_radius
from tumblelab.fluids.mpcd.particles import NOISE_SCALE, POSITION_MASK, noise_of
from tumblelab.fluids.mpcd.prefetching import MOST_CELLS, forecast
from tumblelab.fluids.mpcd.schedule import make_schedule, share_sums
from tumblelab.fluids.mpcd.tiles import CELL, MIDDLE, domains, make_tiles, motion_keys, tile_at
from tumblelab.geometry import Bulk, Slit
from tumblelab.simd.compiler import kernel
from tumblelab.simd.lanes import WIDTH
from tumblelab.simd.memory import load, store
from tumblelab.simd.random import RandomKey
from tumblelab.simd.tables import ROW_KEY
from tumblelab.simd.vec3 import Vec3
from tumblelab.simulation.assembly import new_mpcd
from tumblelab.validation.particle_fluid import plain_fluid, snapshot

TINY_CELL = {"body.length": "8 a0", "body.width": "5 a0", "flagella.count": 2, "flagella.length": "10 a0"}


def in_tiles(fluid):
    """Each tile's positions, in a0 from its middle, and its w."""
    words, first, count = fluid.packed
    for start, own in zip(first, count, strict=False):
        yield (words[:, start : start + own] & POSITION_MASK) / CELL - MIDDLE, noise_of(words[:, start : start + own])


def on_grid(fluid):
    """The positions on the shifted grid and the w of all particles, in the order of `snapshot`."""
    point, w = map(np.hstack, zip(*in_tiles(fluid), strict=True))
    return (point + fluid.tiles.middle.repeat(fluid.packed.counts, axis=0).T) % np.array(fluid.grid.size)[:, None], w


def keep_only(fluid, chosen):
    fluid.replace_particles([[each[:, chosen] for each in on_grid(fluid)]])


def thin_out(fluid, count):
    keep_only(fluid, np.random.default_rng(count).permutation(fluid.particle_count)[:count])


def collide_once(fluid):
    """The particles of some cells: where they are within it, and their velocities before and after."""
    fluid.sort()  # so that the step does not, and particles can be followed by their index
    start, before = snapshot(fluid)
    fluid.advance(1)
    (end, after), (point, w) = snapshot(fluid), on_grid(fluid)
    size = np.array(fluid.grid.size)[:, None]
    assert_allclose(
        (end - start - before * fluid.time_step + size / 2) % size, np.broadcast_to(size / 2, end.shape), atol=4e-5
    )
    cells = np.ravel_multi_index(point.astype(int), fluid.grid.size)
    for cell in np.random.default_rng(0).permutation(np.unique(cells))[:300]:
        members = np.flatnonzero(cells == cell)
        yield [each[:, members].T.astype(float) for each in (point % 1, before, after, w)]


@pytest.mark.parametrize("box", [(5, 7, 4), (31, 33, 4), (4, 5, 125)], ids=["one tile", "four tiles", "shared sums"])
def test_a_step_matches_its_twin(box):
    fluid = plain_fluid(box, seed=0)
    fluid.advance(3)
    for r, before, after, w in collide_once(fluid):
        assert_allclose(after, twins.collide(np.ones(len(r)), r, before, w), atol=2e-4 if len(r) > 3 else 1e-2)


@kernel
def draw_noise(bits, noise):
    for n in range(0, len(bits), WIDTH):
        one, other = noise_pair(load(bits, n), noise_radius(load(bits, n)))
        store(noise, (0, n), one)
        store(noise, (1, n), other)


def test_w_is_gaussian_and_fits_into_its_bits():
    """Steps of the golden ratio cover the words evenly, so the moments have next to no sampling error."""
    bits, noise = np.arange(2**20, dtype=np.uint32) * np.uint32(2654435769), np.zeros((2, 2**20), np.float32)
    draw_noise(bits.view(np.int32), noise)
    w = noise.astype(float) / NOISE_SCALE
    assert 500 < abs(noise).max() < 511
    assert_allclose([*w.mean(axis=1), *(w @ w.T / len(bits) - np.eye(2)).flat], 0, atol=3e-4)
    assert_allclose(stats.kurtosis(w, axis=1), 0, atol=5e-3)
    edges = np.linspace(-4, 4, 33)
    assert_allclose(np.histogram(w, edges)[0] / w.size, np.diff(stats.norm.cdf(edges)), rtol=0.01, atol=1e-5)


@given(st.integers(0, 1000), st.integers(1, 640))
def test_every_collision_conserves_momentum_and_angular_momentum(seed, count):
    """The thinner fluids have many cells of no, one or two particles."""
    fluid = plain_fluid((4, 4, 4), seed)
    thin_out(fluid, count)
    for r, before, after, _ in collide_once(fluid):
        assert_allclose((after - before).sum(axis=0), 0, atol=1e-4)
        assert_allclose(np.cross(r, after - before).sum(axis=0), 0, atol=2e-4)


def cell_in_fluid(box, overrides=TINY_CELL, solids=None, threads=1, height=0.0):
    settings, cell = make_cell(overrides | ({} if solids is None else {"geometry.kind": "slit"}), box=box)
    solids = Bulk() if solids is None else solids
    cell.origin[2] = height
    refresh_cell(cell, solids)
    return new_mpcd(settings, cell, solids, RandomKey(1), threads), cell


@pytest.mark.parametrize("particles", [None, 1], ids=["in fluid", "beads alone"])
def test_the_exchange_with_beads_twist_and_body_conserves_both_momenta(particles):
    fluid, cell = cell_in_fluid((38, 24, 24))
    filaments, body = cell.filaments, cell.body
    fluid.advance(100)
    if particles:
        thin_out(fluid, particles)
    body.momentum[:], body.angular_momentum[:] = np.array([0.3, -0.2, 0.1]) * body.mass, [900, 500, -700]
    filaments.spin[:] += 3 * filaments.is_used
    # Angular momentum is defined only away from the periodic faces, so the fluid next to them is taken out.
    keep_only(fluid, (abs(snapshot(fluid)[0]).T < [17, 10, 10]).all(axis=1))
    assert (abs(filaments.position).T < [17, 10, 10]).all()

    def totals():
        position, velocity = (each.T.astype(float) for each in snapshot(fluid))
        of_cell = (
            np.cross(filaments.position.T, 10 * filaments.velocity.T).sum(axis=0)
            + 2 * filaments.tangent @ filaments.spin
        )
        of_cell = of_cell + body.angular_momentum + np.cross(body.position, body.momentum)
        return fluid.totals()[0], of_cell + np.cross(position, velocity).sum(axis=0), of_cell

    before = totals()
    fluid.stream_and_collide()
    after = totals()
    assert particles or abs(after[2] - before[2]).max() > 50
    assert_allclose(after[0], before[0], atol=0.01)
    assert_allclose(after[1], before[1], atol=0.1)


def test_a_passive_cell_takes_on_the_temperature_of_the_fluid():
    fluid, cell = cell_in_fluid((24, 12, 12), TINY_CELL | {"motor.torque": "0 kT", "flagella.initial_splay": "0 deg"})
    filaments, temperatures = cell.filaments, []
    for _ in range(500):
        fluid.advance(5)
        beads = 10 * (filaments.velocity**2).sum() / (3 * filaments.is_free.sum())
        temperatures.append((beads, 2 * (filaments.spin**2).sum() / filaments.is_used.sum()))
    assert_allclose(np.mean(temperatures[100:], axis=0), 1, atol=0.1)
    assert fluid.diagnostics()["total_momentum"] < 0.1


def test_no_particle_is_lost_or_inside_a_solid_with_the_body_pressed_to_a_wall():
    fluid, cell = cell_in_fluid(
        (14, 9, 9), {"body.length": "8 a0", "body.width": "5 a0", "flagella.count": 0}, Slit(4.5), height=-1
    )
    cell.applied.body_force[:], cell.applied.body_torque[:] = (20, 0, -300), (200, 0, 100)
    count = fluid.particle_count
    for _ in range(500):
        fluid.advance(20)
        position = snapshot(fluid)[0].T.astype(float)
        arm = (position - cell.origin - cell.body.position + [7, 4.5, 0]) % [14, 9, np.inf] - [7, 4.5, 0]
        arm[:, 2] = position[:, 2] - cell.origin[2] - cell.body.position[2]
        spheres = np.outer(np.linspace(-1.5, 1.5, 9), Rotation.from_quat(cell.body.orientation).apply(twins.E3))
        assert len(position) == count
        assert abs(position[:, 2]).max() < 4.5
        assert np.linalg.norm(arm[:, None] - spheres, axis=2).min() > 2.5
    assert cell.loads.wall_loads[0, 0, 2] > 30


def test_spare_lanes_stay_where_they_are_whatever_the_motion_of_their_cell():
    fluid = plain_fluid((4, 4, 4), seed=0)
    fluid.replace_particles([(np.full((3, 1), 3.0), np.zeros((3, 1)))])
    fluid.grid.motion[0, :3] = 500
    fluid.advance(1)
    assert abs((fluid.packed.words[:, 1:WIDTH] & POSITION_MASK) / CELL - MIDDLE).max() < 1


def test_particles_of_any_speed_stay_within_the_tables():
    fluid = plain_fluid((4, 30, 4), seed=0)
    fluid.grid.motion[:, :3] = 900, -700, np.nan
    fluid.advance(2)
    for (point, _), below, above in zip(in_tiles(fluid), fluid.tiles.below, fluid.tiles.above, strict=True):
        assert (-below <= point.T).all() and (above > point.T).all()


def test_a_particle_bounces_back_from_a_wall_and_from_the_moving_body():
    fluid, cell = cell_in_fluid(
        (12, 12, 12), {"body.length": "6 a0", "body.width": "6 a0", "flagella.count": 0}, Slit(6.0)
    )
    cell.body.momentum[:] = 0, 0.5 * cell.body.mass, 0
    start, velocity = np.array([[5, 5, -5.95], [0, 3.05, 0]]), np.array([[1, 0, -3], [0.5, -2.5, 0]])
    fluid.grid.motion[:] = 0
    fluid.replace_particles([(start.T + 6, velocity.T)])
    fluid.stream_and_collide()
    # Seen from the body, which has already moved, the second one starts 0.075 from it and travels 0.15.
    wall_hit, body_hit = 0.05 / 3, 0.025
    reflected = 2 * np.array(body_motion(cell.body)[1]).round(1) - velocity[1]
    expected = [start[0] + velocity[0] * (2 * wall_hit - 0.05), start[1] + (velocity[1] + reflected) * body_hit]
    assert_allclose(sorted(snapshot(fluid)[0].T.tolist(), reverse=True), expected, atol=1e-3)


def test_the_result_does_not_depend_on_the_number_of_threads():
    """One thread shares the sums between layers, and three do not."""
    states = []
    for threads in 1, 3:
        fluid, cell = cell_in_fluid(
            (6, 31, 97), threads=threads, overrides=TINY_CELL | {"body.length": "5 a0", "flagella.count": 0}
        )
        fluid.advance(110)
        states.append([*fluid.state().values(), cell.body.momentum])
        assert fluid.diagnostics() == pytest.approx({"temperature_kT": 1, "total_momentum": 0}, abs=0.1)
    for one, three in zip(*states, strict=True):
        assert_array_equal(one, three)


def test_a_fast_flow_is_sorted_before_it_carries_particles_to_the_edge_of_their_halo():
    fluid = plain_fluid((4, 60, 4), seed=3)
    fluid.grid.motion[:, 1] += 3
    furthest = []
    for _ in range(100):
        fluid.advance(1)
        furthest.append(max(abs(point[1]).max() for point, _ in in_tiles(fluid)))
    assert 13 < max(furthest) < 14.9


@kernel
def forecast_whole_tile(grid, tiles, number, stride, room):
    tile = tile_at(tiles, number)
    keys = motion_keys(grid, tile)
    return round(forecast((tile, tile), (keys, keys), Vec3(0, 0, 0), stride, 1, room).pace)


@pytest.mark.parametrize("stride", [1, 2])
def test_the_prefetched_rows_follow_a_flow_and_cover_the_cells_of_a_tile(stride):
    """No result would tell if they did not, and a step would take twice as long."""
    fluid = plain_fluid((32, 30, 30), seed=0)
    fluid.grid.motion[:, :3] += 2, -2, 3
    fluid.advance(20)
    x, y, z = on_grid(fluid)[0].astype(int)
    rows, room = z * fluid.grid.layer + y * 32 + x, np.zeros(MOST_CELLS, np.int32)
    for number, needed in enumerate(np.split(rows, fluid.packed.counts.cumsum()[:-1])):
        listed = room[: forecast_whole_tile(fluid.grid, fluid.tiles, number, stride, room)] // ROW_KEY
        assert np.isin(needed // stride, listed // stride).all()
        assert stride * len(listed) < 2 * len(np.unique(needed))


def test_sorting_sends_every_particle_to_its_domain_even_if_a_tile_must_grow():
    fluid = plain_fluid((30, 60, 4), seed=4)
    rows = np.arange(60).repeat(30)
    motion_by_layer(fluid.grid)[:, :, 1] = 6 * np.sign(30 - rows)
    fluid.advance(12)
    room, before = fluid.packed.first[-1], np.vstack(on_grid(fluid))
    fluid.sort()
    after = np.vstack(on_grid(fluid))
    assert fluid.packed.first[-1] > room
    assert_array_equal(after[:, np.lexsort(after)], before[:, np.lexsort(before)])
    for (point, _), low, high in zip(in_tiles(fluid), *domains(fluid.tiles), strict=True):
        assert (low <= point.T).all() and (high > point.T).all() and (np.diff(point[2] // 1) >= 0).all()


def test_a_state_of_the_earlier_format_keeps_its_particles_and_its_momentum():
    fluid, restored = plain_fluid((4, 50, 5), seed=5), plain_fluid((4, 50, 5), seed=6)
    fluid.advance(3)
    (point, w), (position, velocity) = on_grid(fluid), snapshot(fluid)
    saved = {name: fluid.state()[name] for name in ("shift", "shift_stream", "guest_stream")}
    saved["motion"] = np.pad(motion_by_layer(fluid.grid).reshape(-1, 8), ((0, 8), (0, 0)))
    for number, own in enumerate([point[1] < 25, point[1] >= 25]):
        saved[f"place{number}"] = (point[:, own] * ONE).astype(np.int32)
        saved[f"noise{number}"] = np.rint((w[:, own] + 0.004) * 4096).astype(np.int16)
        saved[f"stream{number}"] = fluid.tiles.streams[number]
    restored.restore(saved.__getitem__)
    now, order = snapshot(restored), np.lexsort(position)
    assert_array_equal(now[0][:, np.lexsort(now[0])], position[:, order])
    assert_allclose(now[1][:, np.lexsort(now[0])], velocity[:, order] + 0.004, atol=1e-4)


@given(st.tuples(*[st.integers(4, 130)] * 3), st.sampled_from([1, 2, 64]))
@example((150, 150, 150), 2)
@hypothesis_settings(max_examples=15)
def test_tasks_that_share_cells_or_sums_are_ordered(size, threads):
    grid, tiles = make_grid(size, (0, 0, 0), share_sums(size, threads)), make_tiles(size, 0.05, RandomKey(0))
    schedule, count = make_schedule(grid, tiles, threads), len(tiles.middle)
    assert (np.subtract(*domains(tiles)[::-1]).prod(axis=1)).sum() == np.prod(size)
    assert sorted(schedule.order) == list(range(count + size[2]))
    after = np.zeros((count + size[2],) * 2, bool)  # whether one task is certain to follow another
    for task in schedule.order:
        earlier = schedule.earlier[schedule.first[task] : schedule.first[task + 1]]
        assert after[earlier, earlier].all()
        after[task], after[task, task] = after[earlier].any(axis=0), True
    reach = [
        ((np.arange(side) - (middle - below)[:, None]) % side < (below + above)[:, None]).astype(np.float32)
        for side, middle, below, above in zip(size, tiles.middle.T, tiles.below.T, tiles.above.T, strict=True)
    ]
    overlap = np.all([cells @ cells.T for cells in reach], axis=0)
    assert (after | after.T)[:count, :count][overlap].all()
    assert after[count:, :count][reach[2].T > 0].all()
    for one, other in zip(*np.nonzero(np.triu(grid.sum_layer[:, None] == grid.sum_layer, 1)), strict=True):
        assert (
            after[:count, count + one][reach[2][:, other] > 0].all()
            or after[:count, count + other][reach[2][:, one] > 0].all()
        )
