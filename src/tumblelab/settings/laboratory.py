"""The value of a setting in laboratory units, or in any other unit of the right kind."""

from typing import Any

from tumblelab.errors import BadValue
from tumblelab.settings.kinds import Rule
from tumblelab.settings.units import Quantity, Scales, convert

# The usual laboratory unit, by the unit in which a setting is held.
LABORATORY_UNITS = {
    **{"a0": "um", "/a0": "/um", "tau0": "s", "/tau0": "/s", "deg": "deg", "K": "degC", "uM": "uM"},
    **{"kT": "pN*nm", "kT*a0": "pN*um^2", "kT/a0": "pN", "m0": "pg", "m0*a0^2": "pg*um^2"},
    **{"mPa*s": "mPa*s", "eta0": "mPa*s", "m0/tau0": "pN*s/um", "kT*tau0": "pN*nm*s", "kT*tau0/a0": "pN*s"},
}


def in_unit(value: Any, rule: Rule, unit: str | None, scales: Scales, bundle_period: float | str) -> Any:
    """Convert a setting's value to `unit`, or to its usual laboratory unit. Raises BadValue if that cannot be done.

    In a list of pairs, `unit` applies to the member that it fits, and the other gets its usual unit.
    """
    units = [LABORATORY_UNITS[held] for held in rule.units()]
    if unit is not None:
        if not any(_is_convertible(f"1 {usual}", unit, scales) for usual in units):
            advice = f'Use a unit like "{units[0]}".' if units else "It has no unit, so give none."
            raise BadValue(f'cannot be given in "{unit}"', advice)
        units.insert(0, unit)

    def converted(item: Any) -> Any:
        if isinstance(item, tuple):
            return [converted(each) for each in item]
        if not isinstance(item, Quantity):
            return item
        wanted = next(each for each in units if _is_convertible(item.text, each, scales))
        try:
            return convert(item.text, wanted, scales, bundle_period)
        except ValueError:
            problem = f'is "{item.text}", and the length of tau_b is measured only once the cell swims'
            raise BadValue(problem, "Ask for the unit that it was given in, or set protocol.bundle_period.") from None

    return converted(value)


def _is_convertible(written: str, unit: str, scales: Scales) -> bool:
    try:
        convert(written, unit, scales, bundle_period=1.0)
    except (ValueError, ArithmeticError):
        return False
    return True
