"""Quantities with units, and their values in MPCD units (a0, kT, tau0 and the particle mass m0)."""

import contextlib
import contextvars
import functools
import math
import numbers
import re
import unicodedata
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

A0_IN_UM = 0.1
FLUID_DENSITY = 10  # particles of mass m0 per a0³
MATCHED_VISCOSITY = 6.9  # η0: that of MPCD at the paper's step
WATER_IN_MPA_S, ROOM_IN_KELVIN, ROOM_KT_IN_PN_NM = 0.89, 299.15, 4.13
BIOLOGICAL_BUNDLE_PERIOD_IN_S = 0.01
TYPICAL_BUNDLE_PERIOD = 25.0  # τ0: for estimates before τ_b has been measured

# pint's own registry would read a0 as the Bohr radius and kT as kilotesla, so this one starts empty.
_DEFINITIONS = f"""
a0 = [length]
kT = [energy] = kBT = k_BT
tau0 = [time] = τ0 = tau_0
tau_b = [bundle_period] = τ_b = τb = taub
rad = [angle] = radian = radians
s = [seconds] = sec = secs = second = seconds
min = 60 * s
ms = 1e-3 * s = msec
us = 1e-6 * s = μs
Hz = 1 / s = hz
um = {1 / A0_IN_UM} * a0 = μm = micron = microns = micrometer = micrometre = micrometers = micrometres
nm = 1e-3 * um
mm = 1e3 * um
m = 1e6 * um
zJ = [joules]
pN = zJ / nm
fN = 1e-3 * pN
nN = 1e3 * pN
N = 1e12 * pN
J = N * m
kg = N * s ** 2 / m
pg = 1e-15 * kg
Pa = N / m ** 2
mPa = 1e-3 * Pa
cP = mPa * s = cp = mPas = centipoise
m0 = kT * tau0 ** 2 / a0 ** 2
eta0 = m0 / a0 / tau0 = η0
uM = [concentration] = μM = micromolar
nM = 1e-3 * uM = nanomolar
mM = 1e3 * uM = millimolar
M = 1e6 * uM = molar
deg = {math.pi / 180!r} * rad = degree = degrees
"""

_QUANTITY = re.compile(r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf(?:inity)?|nan))\s*(.*)", re.I | re.S)
_FACTOR = re.compile(r"\s*([*/]?)\s*([^\W\d]\w*)(?:\s*(?:\^|\*\*)\s*(-?\d))?")
_KELVIN = {"k": 0.0, "kelvin": 0.0, "c": 273.15, "degc": 273.15, "celsius": 273.15}  # at the zero of each scale
_SPELLINGS = str.maketrans({"°": "deg", "℃": "degC", "²": "^2", "³": "^3", "·": "*", "⋅": "*", "−": "-"})


class Quantity(float):
    """A number in MPCD units that remembers how it was written."""

    text: str

    def __new__(cls, value: float, text: str) -> Self:
        quantity = super().__new__(cls, value)
        quantity.text = text
        return quantity

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (float(self), self.text)


class BundlePeriods(Quantity):
    """A time in units of τ_b, whose length in τ0 is known only once the cell swims."""


class PerSecond(Quantity):
    """A rate per second, whose length in τ0 depends on the medium."""


class Scales(NamedTuple):
    """The simulation's units of energy and time in one medium, as `Settings.scales` gives them.

    The unit of length, a0, is 0.1 µm in every medium. Use the scales to convert results. To read a setting, use
    `Settings.get`.

    Attributes
    ----------
    kT_pN_nm : float
        The thermal energy kT, in pN nm.
    tau0_s : float
        The unit of time τ0, in seconds. It grows in proportion to the medium's viscosity.

    Examples
    --------
    >>> import tumblelab
    >>> scales = tumblelab.load_settings(preset="e-coli").scales
    >>> scales.kT_pN_nm, round(scales.tau0_s * 1e6, 1)  # τ0 in µs
    (4.13, 31.2)
    >>> round(scales.um_per_s(0.008), 1), round(scales.hertz(250))
    (25.6, 128)
    """

    kT_pN_nm: float
    tau0_s: float

    @classmethod
    def of(cls, viscosity: float, medium_mPa_s: float = WATER_IN_MPA_S, kelvin: float = ROOM_IN_KELVIN) -> Self:
        """The scales at which a simulated fluid of this `viscosity`, in η0, stands for the medium."""
        energy = ROOM_KT_IN_PN_NM * (kelvin / ROOM_IN_KELVIN)
        return cls(energy, medium_mPa_s * 1e-3 * (A0_IN_UM * 1e-6) ** 3 / (viscosity * energy * 1e-21))

    def per_tau0(self, rate: float) -> float:
        """A rate setting per τ0, whichever of the two units it was given in."""
        return rate * self.tau0_s if isinstance(rate, PerSecond) else float(rate)

    def um_per_s(self, speed: Any) -> Any:
        """Convert a speed from a0/τ0 to µm/s.

        Parameters
        ----------
        speed : float or array
            In a0/τ0.

        Returns
        -------
        float or array
            In µm/s.
        """
        return speed * A0_IN_UM / self.tau0_s

    def hertz(self, period: Any) -> Any:
        """Convert a period in τ0 to a frequency in Hz.

        Parameters
        ----------
        period : float or array
            In τ0.

        Returns
        -------
        float or array
            In Hz.
        """
        return 1 / (period * self.tau0_s)


_WATER = Scales.of(MATCHED_VISCOSITY)
_scales = contextvars.ContextVar("scales", default=_WATER)


@contextlib.contextmanager
def in_medium(scales: Scales) -> Iterator[None]:
    """Within this block, seconds and piconewtons are read for that medium."""
    before = _scales.set(scales)
    try:
        yield
    finally:
        _scales.reset(before)


def in_tau0(time: float, bundle_period: float) -> float:
    """A time setting in τ0, whichever of the two units it was given in."""
    return time * bundle_period if isinstance(time, BundlePeriods) else float(time)


def tau0_in_seconds(viscosity: float) -> float:
    """The length of τ0 in seconds, if a simulated fluid of this `viscosity`, in η0, stands for water."""
    return Scales.of(viscosity).tau0_s


@functools.cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry(None)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry


def _parse_unit(text: str) -> Any:
    """Read names joined by spaces, * and /, each with a one-digit power. Nothing is evaluated."""
    registry, position = _registry(), int(text.startswith(("1/", "1 /")))
    unit = registry.Unit("")
    while position < len(text):
        factor = _FACTOR.match(text, position)
        if factor is None:
            raise ValueError(f'has a unit that cannot be read, "{text}"')
        sign, name, power = factor.groups()
        try:
            named = registry.Unit(name)
        except Exception:  # pint has no one error for a bad name: "_kT", "nan" and "x" each raise another
            raise ValueError(f'has an unknown unit, "{name}"') from None
        unit *= named ** (int(power or 1) * (-1 if sign == "/" else 1))
        position = factor.end()
    return unit


def _number_and_unit(written: object) -> tuple[float, str, str]:
    """A quantity's number, unit and tidied text. The ValueError for bad text completes "<the value> …"."""
    if isinstance(written, bool) or not isinstance(written, str | numbers.Real):
        raise ValueError("is not a quantity")
    text = " ".join(str(written).split())
    found = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", text.translate(_SPELLINGS)))
    if found is None or len(text) > 100:
        raise ValueError("is not a number followed by a unit")
    if found[2].startswith(","):
        raise ValueError("has a comma, which could be a decimal mark or a thousands separator")
    if not math.isfinite(float(found[1])):
        raise ValueError("is not finite")
    if not found[2]:
        raise ValueError("has no unit")
    return float(found[1]), found[2], text


def written_unit(quantity: Quantity) -> tuple[float, str]:
    """The number and the unit of a quantity, as they were written."""
    return _number_and_unit(quantity.text)[:2]


def parse_temperature(written: object) -> Quantity:
    """Convert text such as "30 degC" to kelvin."""
    number, unit, text = _number_and_unit(written)
    if (name := unit.replace(" ", "").lower()) not in _KELVIN:
        raise ValueError("has the wrong unit")
    return Quantity(round(number + _KELVIN[name], 9), text)


def parse_quantity(written: object, unit: str, allow_bundle_periods: bool = False) -> Quantity:
    """Convert text such as "8 um" to `unit`. The ValueError for bad text completes "<the value> …"."""
    try:
        return _parsed(*_number_and_unit(written), unit, allow_bundle_periods, _scales.get())
    except ArithmeticError:
        raise ValueError("is not finite") from None


def _in_simulation_units(quantity: Any, scales: Scales) -> Any:
    """Replace the seconds and joules in a pint quantity by τ0 and kT."""
    powers, make = quantity.dimensionality, _registry().Quantity
    energy, time = make(1 / scales.kT_pN_nm, "kT / zJ"), make(1 / scales.tau0_s, "tau0 / s")
    return quantity * energy ** powers.get("[joules]", 0) * time ** powers.get("[seconds]", 0)


@functools.lru_cache(maxsize=4096)
def _parsed(number: float, its_unit: str, text: str, unit: str, allow_bundle_periods: bool, scales: Scales) -> Quantity:
    quantity = _registry().Quantity(number, _parse_unit(its_unit))
    if allow_bundle_periods and quantity.is_compatible_with("tau_b"):
        return BundlePeriods(quantity.m_as("tau_b"), text)
    if unit == "/tau0" and quantity.is_compatible_with("Hz"):
        return PerSecond(quantity.m_as("Hz"), text)
    if unit == "eta0" and quantity.is_compatible_with("cP"):
        raise ValueError("is the simulation's own, and not the medium's, which is medium.viscosity")
    wanted = _parse_unit(unit)
    if not {"[joules]", "[seconds]"} & set(wanted.dimensionality):
        quantity = _in_simulation_units(quantity, scales)
    if not quantity.is_compatible_with(wanted):
        raise ValueError("has the wrong unit")
    # Twelve digits drop the rounding of the conversion, so that "8 um" and "80 a0" are the same number.
    value = float(f"{quantity.m_as(wanted):.12g}")
    if not math.isfinite(value):
        raise ValueError("is not finite")
    return Quantity(value, text)


def convert(written: str, unit: str, scales: Scales, bundle_period: float | str = "measured") -> float:
    """The number that a quantity such as "820 kT" has in another unit, in the medium that has these `scales`.

    Times convert to and from τ_b if `bundle_period`, in τ0, is a number. Raises ValueError for a unit of another kind.
    """
    number, its_unit, _ = _number_and_unit(written)
    if its_unit.replace(" ", "").lower() in _KELVIN:
        return round(parse_temperature(written) - parse_temperature(f"0 {unit}"), 9)
    make, wanted = _registry().Quantity, _parse_unit(_number_and_unit(f"1 {unit}")[1])
    ratio = _in_simulation_units(make(number, _parse_unit(its_unit) / wanted), scales)
    if not isinstance(bundle_period, str):
        ratio = ratio * make(float(bundle_period), "tau0 / tau_b") ** ratio.dimensionality.get("[bundle_period]", 0)
    if not ratio.dimensionless:
        raise ValueError("has the wrong unit")
    # Fourteen digits drop the rounding of the conversion, and keep the twelve to which a setting is read.
    return float(f"{ratio.m_as(''):.14g}")
