"""The solids that the settings describe."""

from tumblelab import geometry
from tumblelab.geometry import Passage, Shape, Solids
from tumblelab.geometry.plan import Plan
from tumblelab.settings.schema import OwnPicture, OwnShape, Settings

_MOVE_BETWEEN_SAMPLES = 16.0  # a0, at the very most


def solids_of(settings: Settings) -> Solids:
    """The solids that geometry.kind names. Raises Conflict if they cannot be built."""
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
    if plan := plan_of(settings):
        reach = settings.body.length / 2 + 1.1 * max(settings.flagella.lengths, default=0) + _MOVE_BETWEEN_SAMPLES
        return geometry.mask(plan, float(own.mask_depth), reach, is_in_box=settings.fluid.kind == "mpcd")
    assert isinstance(settings.own_shape, OwnShape)
    return geometry.sampled(box, settings.own_shape.nodes)


def plan_of(settings: Settings) -> Plan | None:
    """A chip's floor plan, or None if the solids do not come from a picture."""
    own, picture = settings.geometry, settings.own_shape
    if not isinstance(picture, OwnPicture):
        return None
    return Plan(picture.bitmap, own.mask_fluid == "white", float(own.mask_pixel), own.mask_outside == "repeat")


def build_geometry(settings: Settings, offset: float = 0.0) -> Shape:
    """The solids, drawn back from the fluid by `offset` a0."""
    return solids_of(settings).shape(offset)


def passage(settings: Settings) -> Passage:
    return solids_of(settings).passage
