"""The imposed flow u∞. It vanishes on a wall, or slides along with it, so the wall's image stays as it is."""

from typing import NamedTuple

from tumblelab.fluids.interface import Flow
from tumblelab.geometry import Solids
from tumblelab.simd.compiler import kernel
from tumblelab.simd.lanes import WIDTH
from tumblelab.simd.memory import Array, load, store


class Ambient(NamedTuple):
    """u_x = h (slope + curvature h), at the height h = z − base."""

    base: float
    slope: float
    curvature: float


AT_REST = Ambient(0.0, 0.0, 0.0)


def imposed_flow(flow: Flow, solids: Solids) -> Ambient:
    rate, way = flow.shear_rate, solids.passage
    if not rate or solids.curved:
        return AT_REST
    base = way.floor if solids.flat_walls else 0.0
    return Ambient(base, rate, -rate / way.width if flow.kind == "poiseuille" else 0.0)


@kernel
def add_ambient_flow(ambient: Ambient, points: Array, zero: float, flow: Array) -> None:
    """The points' z is measured from `zero`."""
    for start in range(0, points.shape[1], WIDTH):
        height = load(points, (2, start)) + (zero - ambient.base)
        store(flow, (0, start), load(flow, (0, start)) + height * (height * ambient.curvature + ambient.slope))
