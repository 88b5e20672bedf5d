"""Solids whose distance has a closed form: flat walls, a channel, and arrays of pillars or spheres."""

import math
from typing import NamedTuple

from tumblelab.errors import Conflict
from tumblelab.geometry.shape import Box, Bulk, Passage, Solids, ball_surface
from tumblelab.simd.compiler import inline
from tumblelab.simd.lanes import Floats, floor, maximum, rsqrt, select, splat
from tumblelab.simd.vec3 import Vec3, splat3


class Wall(NamedTuple):
    """A solid below the plane z = −depth."""

    depth: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        return point.z + self.depth, splat3(Vec3(0.0, 0.0, 1.0))


class Slit(NamedTuple):
    """Solids below z = −depth and above z = depth."""

    depth: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        return self.depth - abs(point.z), Vec3(splat(0.0), splat(0.0), select(point.z < 0.0, 1.0, -1.0))


def bulk(box: Box) -> Solids:
    return Solids(lambda offset: Bulk(), _whole(box), flat_walls=())


def wall(box: Box) -> Solids:
    depth = box[2] / 2
    return Solids(lambda offset: Wall(depth + offset), _whole(box), "z", starts_at_floor=True, flat_walls=(-depth,))


def slit(box: Box) -> Solids:
    depth = box[2] / 2
    return Solids(lambda offset: Slit(depth + offset), _whole(box), "z", has_flat_lid=True, flat_walls=(-depth, depth))


def _whole(box: Box) -> Passage:
    return Passage("fluid.box", -box[2] / 2, box[2], box[2] / 2)


class Channel(NamedTuple):
    """A cylindrical channel along x."""

    radius: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        square = maximum(point.y * point.y + point.z * point.z, 1e-12)
        inverse = rsqrt(square)
        return self.radius - square * inverse, Vec3(splat(0.0), point.y, point.z) * -inverse


def channel(box: Box, radius: float | None) -> Solids:
    """With no radius, it fills the box."""
    key, size = ("fluid.box", min(box[1:]) / 2) if radius is None else ("geometry.channel_radius", float(radius))
    way = Passage(key, floor=-size, width=2 * size, hydraulic_radius=size / 2)
    return Solids(lambda offset: Channel(size + offset), way, closed="yz")


class Pillars(NamedTuple):
    """A square array of endless pillars along z. The origin lies midway between four of them."""

    radius: float
    spacing: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        outwards = Vec3(_from_lattice(point.x, self.spacing), _from_lattice(point.y, self.spacing), splat(0.0))
        return ball_surface(outwards, self.radius)


def pillars(radius: float, spacing: float) -> Solids:
    gap, pores = spacing - 2 * radius, spacing**2 - math.pi * radius**2
    way = Passage("geometry.pillar_radius", -gap / 2, gap, pores / (math.tau * radius))
    return Solids(lambda offset: Pillars(radius - offset, float(spacing)), way)


class Spheres(NamedTuple):
    """A simple cubic array of spheres. The origin lies midway between eight of them."""

    radius: float
    spacing: float

    def surface(self, point: Vec3) -> tuple[Floats, Vec3]:
        spacing = self.spacing
        outwards = Vec3(
            _from_lattice(point.x, spacing), _from_lattice(point.y, spacing), _from_lattice(point.z, spacing)
        )
        return ball_surface(outwards, self.radius)


def spheres(radius: float, spacing: float) -> Solids:
    if 2 * radius > spacing:
        raise Conflict("geometry.sphere_radius", "makes the spheres overlap", f"Use at most {spacing / 2:g} a0.")
    throat, pores = math.sqrt(2) * spacing - 2 * radius, spacing**3 - 4 / 3 * math.pi * radius**3
    way = Passage("geometry.sphere_radius", -throat / 2, throat, pores / (4 * math.pi * radius**2))
    return Solids(lambda offset: Spheres(radius - offset, float(spacing)), way)


@inline
def _from_lattice(coordinate: Floats, spacing: float) -> Floats:
    """The offset from the nearest of the points ±spacing/2, ±3 spacing/2, …"""
    return coordinate - (floor(coordinate * (1.0 / spacing)) + 0.5) * spacing
