"""Any solids as a grey picture, seen along an axis, from their signed distance alone."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from tumblelab.results.layout import Layout, Span
from tumblelab.simd.memory import Array

_LAYERS = 40  # along the line of sight
_MOST_LAYERED_SAMPLES = 360  # along each side of a picture that needs those layers
_LEAST_SAMPLES = 48  # in a period
_BOLDNESS = 1.5  # of a pixel that a solid only touches
_LEAST_CONTRAST = 1e-3  # in the solid fraction of the line of sight: less is not brought out
_LEAST_TONE = 0.6  # of the thickest part, if the line of sight is nowhere all solid


def shade(layout: Layout, axes: Sequence[int], pixels: Sequence[Array]) -> Array:
    """Return each pixel's tone: 0 where the line of sight meets the least solid, and 1 where it is all solid.

    `pixels` has the evenly spaced centres of the picture's columns and of its rows, along these two `axes`, in µm. A
    solid is drawn up to a pixel larger than it is, so that none falls between the pixels.
    """
    sight = 3 - sum(axes)
    layout = layout.plan if sight == 2 else layout
    depth, spans = layout.spans[sight], [layout.spans[axis] for axis in axes]
    if layout.is_chip and sight != 2:  # its walls would hide everything, so it shows only its floor and lid
        beyond = (pixels[1] < spans[1].low) | (pixels[1] > spans[1].high)
        return np.tile(beyond[:, None], len(pixels[0])).astype(float)
    widths = [abs(each[1] - each[0]) for each in pixels]
    most = max(map(len, pixels)) if depth.is_uniform else _MOST_LAYERED_SAMPLES
    samples = [_samples(span, each, most) for span, each in zip(spans, pixels, strict=True)]
    blur = min((width for width, span in zip(widths, spans, strict=True) if not span.is_uniform), default=1.0)
    tone = _solid_fraction(layout, dict(zip(axes, samples, strict=True)), sight, min(blur, layout.furthest / 2))
    if depth.is_uniform:
        tone = (_BOLDNESS * tone).clip(max=1)
    else:
        tone = (tone - tone.min()) / max(np.ptp(tone), _LEAST_CONTRAST) * max(tone.max(), _LEAST_TONE)
    for side, (span, sampled, wanted) in enumerate(zip(spans, samples, pixels, strict=True)):
        tone = _interpolated(tone, side, span, sampled, wanted)
    return tone.T


def _is_tiled(span: Span, pixels: Array) -> bool:
    return span.repeats and span.length < np.ptp(pixels)


def _samples(span: Span, pixels: Array, most: int) -> Array:
    """Return where to sample along one axis: one period if the solids repeat, and one point if they are uniform."""
    if span.is_uniform:
        return np.zeros(1)
    if _is_tiled(span, pixels):
        count = min(max(round(len(pixels) * span.length / np.ptp(pixels)), _LEAST_SAMPLES), most)
        return np.linspace(span.low, span.high, count, endpoint=False)
    return np.linspace(pixels.min(), pixels.max(), min(len(pixels), most))


def _solid_fraction(layout: Layout, samples: dict[int, Array], sight: int, blur: float) -> Array:
    """Return the fraction of each line of sight that is solid. The distance is linear between two layers."""

    def layer(position: float) -> Array:
        grid = samples | {sight: np.array([position])}
        return layout.distance_on_grid(grid[0], grid[1], grid[2]).squeeze(sight)

    depth = layout.spans[sight]
    before, total = layer(depth.low), np.zeros(())
    depths = np.linspace(depth.low, depth.high, 2 if depth.is_uniform else _LAYERS + 1)[1:]
    for position in depths:
        after = before if depth.is_uniform else layer(position)
        total = total + ((blur - np.minimum(before, after)) / (blur + abs(after - before))).clip(0, 1)
        before = after
    return total / len(depths)


def _interpolated(tone: Array, side: int, span: Span, samples: Array, pixels: Array) -> Array:
    """Interpolate samples to the pixels along one side. A period is first smoothed over a pixel, against moiré."""
    if span.is_uniform:
        return tone.repeat(len(pixels), side)
    step = samples[1] - samples[0]
    if _is_tiled(span, pixels):
        tone = gaussian_filter1d(tone, min(0.5 * abs(pixels[1] - pixels[0]) / step, len(samples)), side, mode="wrap")
    below, part = np.divmod((pixels - samples[0]) / step, 1)
    first, second = (tone.take(below.astype(int) + shift, side, mode="wrap") for shift in (0, 1))
    return first + (second - first) * np.expand_dims(part, 1 - side)
