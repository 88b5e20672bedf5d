"""Random streams, keyed by seed, event and purpose. Kernels run sixteen xoshiro128++ generators at once.

The generator is that of Blackman and Vigna, "Scrambled linear pseudorandom number generators" (2021).
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from tumblelab.simd.compiler import inline, kernel
from tumblelab.simd.functions import MANTISSA_RANGE, fit, polynomial, split_exponent
from tumblelab.simd.lanes import WIDTH, Floats, Ints, bits_of, from_bits, sqrt, to_floats
from tumblelab.simd.memory import Array, aligned_zeros, load, store


class Purpose(enum.IntEnum):
    """What a stream is for. The numbers are part of what a seed means: never change them."""

    INITIAL_SHAPE = 0
    PROTOCOL = 1
    STOKES_NOISE = 2
    MPCD_FILLING = 3
    MPCD_GRID = 4
    MPCD_TILE = 5
    MPCD_GUESTS = 6
    MICROSCOPE = 7
    ANCHORS = 8
    PLUGIN = 9
    SCRIPT = 10
    FORMS = 11
    SWITCHING = 12
    POPULATION = 13
    START = 14


class RandomKey(NamedTuple):
    """All that decides the noise of one simulation."""

    seed: int
    event: int = 0

    def generator(self, purpose: Purpose, index: int = 0) -> np.random.Generator:
        """A stream for Python code."""
        return np.random.default_rng(self._sequence(purpose, index))

    def stream(self, purpose: Purpose, index: int = 0) -> Array:
        """A stream for kernels: the state that `fill_uniform` and `fill_normal` advance."""
        state = aligned_zeros((4, WIDTH), np.int32)
        state[:] = self._sequence(purpose, index).generate_state(state.size).view(np.int32).reshape(state.shape)
        return state

    def _sequence(self, purpose: Purpose, index: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.event, int(purpose), index))


_State = tuple[Ints, Ints, Ints, Ints]

_LOG = fit(lambda x: np.log1p(x) / x, *MANTISSA_RANGE, 4)
_SINE = fit(lambda square: np.sin(np.sqrt(square) * math.pi / 512) / np.sqrt(square), 0, 256**2, 3)
_COSINE = fit(lambda square: np.cos(np.sqrt(square) * math.pi / 512), 0, 256**2, 3)


@inline
def _rotate_left(bits: Ints, count: int) -> Ints:
    return (bits << count) | (bits >> (32 - count))


@inline
def next_bits(state: _State) -> tuple[Ints, _State]:
    a, b, c, d = state
    mixed_c, mixed_d = c ^ a, d ^ b
    following = (a ^ mixed_d, b ^ mixed_c, mixed_c ^ (b << 9), _rotate_left(mixed_d, 11))
    return _rotate_left(a + d, 7) + a, following


@inline
def open_stream(stream: Array) -> _State:
    return load(stream, (0, 0)), load(stream, (1, 0)), load(stream, (2, 0)), load(stream, (3, 0))


@inline
def close_stream(stream: Array, state: _State) -> None:
    for row in range(4):
        store(stream, (row, 0), state[row])


@kernel
def fill_uniform(stream: Array, numbers: Array) -> None:
    """Fill a flat array of whole vectors with numbers strictly between 0 and 1."""
    state = open_stream(stream)
    for start in range(0, numbers.size, WIDTH):
        bits, state = next_bits(state)
        store(numbers, start, (to_floats(bits >> 9) + 0.5) * 2.0**-23)
    close_stream(stream, state)


@inline
def next_normals(state: _State, deviation: float) -> tuple[Floats, Floats, _State]:
    """Two vectors of normal numbers from one of bits, by Box–Muller. Their variance is right to 1e-4.

    22 bits give the radius, out to 5.6 σ, one its sign, and nine the angle within half a turn.
    """
    bits, state = next_bits(state)
    exponent, excess = split_exponent(to_floats((bits >> 9) | 1))
    scale = -2.0 * deviation**2
    square = exponent * (scale * math.log(2)) - 23 * scale * math.log(2) + excess * scale * polynomial(_LOG, excess)
    radius = from_bits(bits_of(sqrt(abs(square))) | ((bits << 22) & -0x80000000))
    angle = to_floats(bits & 511) - 255.5
    return radius * angle * polynomial(_SINE, angle * angle), radius * polynomial(_COSINE, angle * angle), state


@kernel
def fill_normal(stream: Array, numbers: Array) -> None:
    """Fill a flat array of whole pairs of vectors with standard normal numbers."""
    state = open_stream(stream)
    for start in range(0, numbers.size, 2 * WIDTH):
        one, other, state = next_normals(state, 1.0)
        store(numbers, start, one)
        store(numbers, start + WIDTH, other)
    close_stream(stream, state)
