"""The solids that the settings describe."""

from tumblelab import geometry
from tumblelab.geometry import Passage, Shape, Solids
from tumblelab.settings.schema import Settings


def solids_of(settings: Settings) -> Solids:
    """Raises Conflict if they cannot be built."""
    own, box = settings.geometry, settings.fluid.box
    match own.kind:
        case "bulk":
            return geometry.bulk(box)
        case "wall" if settings.fluid.kind == "stokes":
            return geometry.wall(box)
        case "wall":  # a box of particles needs a lid
            return geometry.slit(box)._replace(starts_at_floor=True)
        case "slit":
            return geometry.slit(box)
        case "channel":
            return geometry.channel(box, None if isinstance(own.channel_radius, str) else own.channel_radius)
        case "corrugated":
            return geometry.corrugated(box, own.corrugation_amplitude, own.corrugation_wavelength)
        case "pillars":
            return geometry.pillars(own.pillar_radius, own.pillar_spacing)
        case "spheres":
            return geometry.spheres(own.sphere_radius, own.sphere_spacing)
    assert settings.own_shape is not None
    return geometry.sampled(box, settings.own_shape.nodes)


def build_geometry(settings: Settings, slack: float = 0.0) -> Shape:
    """The solids, drawn back from the fluid by `slack`."""
    return solids_of(settings).shape(slack)


def passage(settings: Settings) -> Passage:
    return solids_of(settings).passage
