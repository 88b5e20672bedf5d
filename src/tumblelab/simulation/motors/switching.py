"""Motors that switch at random, coordinated by one signal that they all see (after Mears et al., eLife 3, e01916).

The signal Y is an Ornstein–Uhlenbeck process, in units of the level at which a motor is reversed half the time.
With the bias B = Y^H / (1 + Y^H), a running motor reverses at the rate ω B, and a reversed one returns at ω (1 − B).
ω and the mean of Y are those that give the two mean rates of the settings.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from tumblelab.settings.schema import Settings
from tumblelab.simd.random import Purpose, RandomKey

_LEVELS = np.linspace(-5, 5, 101)  # of the signal, in standard deviations
_TICKS_PER_SWITCH, _TICKS_AT_ONCE = 200, 1024


def _bias(signal: Any, hill: float) -> Any:
    power = np.maximum(signal, 0) ** hill
    return power / (1 + power)


class Kinetics(NamedTuple):
    """The motors' switching rate ω, and the signal's mean, spread and correlation time. Times are in τ0."""

    rate: float  # ω
    mean: float
    spread: float
    time: float
    hill: float

    @classmethod
    def of(cls, settings: Settings) -> Self:
        own, per_tau0 = settings.switching, settings.scales.per_tau0
        rates = per_tau0(own.reverse_rate), per_tau0(own.return_rate)
        return cls(*_match(*rates, own.signal_spread, float(own.signal_time), own.hill))


def _signal_generator(time: float) -> tuple[Any, Any]:
    """The signal as jumps between `_LEVELS`: their probabilities, and the matrix of their rates."""
    weights = np.exp(-(_LEVELS**2) / 2)
    ratio, hop = np.sqrt(weights[1:] / weights[:-1]), 1 / (time * (_LEVELS[1] - _LEVELS[0]) ** 2)
    rates = np.diag(hop * ratio, 1) + np.diag(hop / ratio, -1)
    return weights / weights.sum(), rates - np.diag(rates.sum(axis=1))


@functools.lru_cache(maxsize=64)
def _match(reverse: float, back: float, spread: float, time: float, hill: float) -> tuple[float, ...]:
    """The `Kinetics` with these mean rates. The mean of Y fixes the fraction of time in reverse, and ω the rest."""
    from scipy.optimize import brentq

    weights, jumps = _signal_generator(time)
    fraction, switches = reverse / (reverse + back), reverse * back / (reverse + back)
    mean = brentq(lambda mean: weights @ _bias(mean + spread * _LEVELS, hill) - fraction, -5.0, 1e4)
    bias = _bias(mean + spread * _LEVELS, hill)

    def excess(log_rate: float) -> float:
        rate = math.exp(log_rate)
        in_reverse = np.linalg.solve(rate * np.eye(len(bias)) - jumps.T, rate * bias * weights)
        return float(rate * in_reverse @ (1 - bias) / switches - 1)

    lowest = math.log(reverse + back) - 1
    return math.exp(brentq(excess, lowest, lowest + 30)), mean, spread, time, hill


@dataclass
class SwitchState:
    signal: float = math.nan
    ticks: int = 0
    reversed: list[int] = field(default_factory=list)


class Switching:
    """The signal and the motors, advanced in ticks of 1/(200 ω). A tick's random numbers depend only on its number."""

    def __init__(self, kinetics: Kinetics, motors: int, key: RandomKey) -> None:
        self._kinetics, self._motors, self._key = kinetics, motors, key
        self.tick = 1 / (_TICKS_PER_SWITCH * kinetics.rate)
        self._numbers = functools.lru_cache(maxsize=1)(self._draw)
        self.state = SwitchState(kinetics.mean + kinetics.spread * key.generator(Purpose.SWITCHING).normal())

    def _draw(self, block: int) -> list[list[float]]:
        random = self._key.generator(Purpose.SWITCHING, 1 + block)
        normal, uniform = random.normal(size=_TICKS_AT_ONCE), random.random((_TICKS_AT_ONCE, self._motors))
        return list(np.column_stack([normal, uniform]).tolist())

    def reversed_at(self, time: float) -> list[int]:
        """The motors in reverse, in the order of their reversal. `time` never falls, and all run at 0."""
        state, (rate, mean, spread, memory, hill) = self.state, self._kinetics
        kept, forgets = math.exp(-self.tick / memory), -math.expm1(-rate * self.tick)
        while (state.ticks + 1) * self.tick <= time:
            normal, *uniform = self._numbers(state.ticks // _TICKS_AT_ONCE)[state.ticks % _TICKS_AT_ONCE]
            state.signal = mean + (state.signal - mean) * kept + spread * math.sqrt(1 - kept**2) * normal
            state.ticks += 1
            for motor, number in enumerate(uniform):
                if number < forgets:  # the motor draws its sense anew
                    wanted = number < forgets * _bias(state.signal, hill)
                    if wanted != (motor in state.reversed):
                        (state.reversed.append if wanted else state.reversed.remove)(motor)
        return list(state.reversed)
