import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

import twins
from cells import make_cell
from tumblelab.cell.body import body_motion
from tumblelab.cell.integrator import refresh_cell
from tumblelab.fluids.mpcd.grid import ONE
from tumblelab.fluids.mpcd.streaming import NOISE_SCALE
from tumblelab.fluids.mpcd.tiles import TILE_SIDE, make_tiles, pack
from tumblelab.geometry import Bulk, Slit
from tumblelab.simd.random import RandomKey
from tumblelab.simulation.assembly import new_mpcd
from tumblelab.validation.particle_fluid import plain_fluid, snapshot

TINY_CELL = {"body.length": "8 a0", "body.width": "5 a0", "flagella.count": 2, "flagella.length": "10 a0"}


def keep_order(fluid):
    """Put off the next sort, so that particles can be followed by their index."""
    fluid.state()["sort_countdown"][:] = 1000


def thin_out(fluid, count):
    (tile,) = fluid.tiles
    chosen = np.random.default_rng(count).permutation(tile.particles.size)[:count]
    tile.particles = pack(tile.particles.place[:, chosen], tile.particles.noise[:, chosen])


def collide_once(fluid):
    """Each cell's particles: where they are within it, and their velocities before and after."""
    keep_order(fluid)
    start, before = snapshot(fluid)
    fluid.advance(1)
    (end, after), (place, noise, count) = snapshot(fluid), fluid.tiles[0].particles
    size = np.array(fluid.grid.size)[:, None]
    assert_allclose(
        (end - start - before * fluid.time_step + size / 2) % size, np.broadcast_to(size / 2, end.shape), atol=1e-5
    )
    cells = np.ravel_multi_index(place[:, :count] // ONE, fluid.grid.size)
    for cell in np.unique(cells):
        members = np.flatnonzero(cells == cell)
        yield [each[:, members].T.astype(float) for each in (place % ONE / ONE, before, after, noise / NOISE_SCALE)]


def test_a_step_matches_its_twin():
    fluid = plain_fluid((5, 7, 4), seed=0)
    fluid.advance(3)
    for r, before, after, w in collide_once(fluid):
        assert_allclose(after, twins.collide(np.ones(len(r)), r, before, w), atol=2e-4 if len(r) > 3 else 1e-2)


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
    (tile,), inner = fluid.tiles, (abs(snapshot(fluid)[0]).T < [17, 10, 10]).all(axis=1)
    tile.particles = pack(*(each[:, : len(inner)][:, inner] for each in tile.particles[:2]))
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


def test_spare_lanes_stay_in_the_grid_whatever_the_motion_of_their_cell():
    fluid = plain_fluid((4, 4, 4), seed=0)
    (tile,) = fluid.tiles
    tile.particles = pack(np.full((3, 1), 3 * ONE, np.int32), np.zeros((3, 1)))
    fluid.grid.motion[0, :3] = 500
    fluid._sort_countdown[:] = 100
    fluid.advance(1)
    assert tile.particles.place.min() >= 0 and tile.particles.place.max() < 4 * ONE


def test_a_particle_bounces_back_from_a_wall_and_from_the_moving_body():
    fluid, cell = cell_in_fluid(
        (12, 12, 12), {"body.length": "6 a0", "body.width": "6 a0", "flagella.count": 0}, Slit(6.0)
    )
    cell.body.momentum[:] = 0, 0.5 * cell.body.mass, 0
    start, velocity = np.array([[5, 5, -5.95], [0, 3.05, 0]]), np.array([[1, 0, -3], [0.5, -2.5, 0]])
    fluid.grid.motion[:] = 0
    fluid.tiles[0].particles = pack(np.rint((start.T + 6) * ONE), velocity.T * NOISE_SCALE)
    keep_order(fluid)
    fluid.stream_and_collide()
    # Seen from the body, which has already moved, the second one starts 0.075 from it and travels 0.15.
    wall_hit, body_hit = 0.05 / 3, 0.025
    reflected = 2 * np.array(body_motion(cell.body)[1]).round(1) - velocity[1]
    expected = [start[0] + velocity[0] * (2 * wall_hit - 0.05), start[1] + (velocity[1] + reflected) * body_hit]
    assert_allclose(snapshot(fluid)[0].T, expected, atol=1e-3)


def test_the_result_does_not_depend_on_the_number_of_threads():
    states = []
    for threads in 1, 3:
        fluid, cell = cell_in_fluid(
            (6, 97, 50), threads=threads, overrides=TINY_CELL | {"body.length": "5 a0", "flagella.count": 0}
        )
        fluid.advance(210)
        states.append([*fluid.state().values(), cell.body.momentum])
        assert fluid.diagnostics() == pytest.approx({"temperature_kT": 1, "total_momentum": 0}, abs=0.1)
    for one, three in zip(*states, strict=True):
        assert_array_equal(one, three)


def test_a_fast_flow_never_carries_particles_half_a_tile_away():
    fluid = plain_fluid((4, 96, 4), seed=3)
    fluid.grid.motion[:, 1] += 3
    for _ in range(150):
        fluid.advance(1)
        for tile in fluid.tiles:
            rows = tile.particles.place[1, : tile.particles.size] // ONE
            assert ((rows - tile.rows.start + TILE_SIDE // 2) % 96).max() < len(tile.rows) + TILE_SIDE


@given(st.integers(4, 500), st.integers(4, 500))
def test_tiles_cover_the_box_and_neighbours_are_ordered(y, z):
    tiles, covered = make_tiles((4, y, z)), np.zeros((y, z), int)
    for number, tile in enumerate(tiles):
        covered[tile.rows.start : tile.rows.stop, tile.layers.start : tile.layers.stop] += 1
        assert len(tile.rows) >= min(y, TILE_SIDE) and len(tile.layers) >= min(z, TILE_SIDE)
        assert all(other < number for other in tile.earlier)
    assert (covered == 1).all()
