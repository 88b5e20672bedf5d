"""What the motors and their filaments did within one tumble."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from tumblelab.simd.memory import Array

COLUMNS = ["motors", "motors_at_once", "reversed_s", "forms"]
NO_CHANGE, THEN, NEXT_REVERSAL = "none", " > ", "; "
_SEEN = 0.25  # of a filament: the fraction from which a polymorph counts


@dataclass
class Reversal:
    motor: int
    is_over: bool = False
    forms: list[int] = field(default_factory=list)  # the polymorphs that have dominated in turn, except the normal one


@dataclass
class Reversals:
    each: list[Reversal] = field(default_factory=list)
    most_at_once: int = 0
    time: float = 0.0  # for which any motor was in reverse, in τ0

    def notice(self, motors: Sequence[int]) -> None:
        """Learn which motors are reversed from now on."""
        for reversal in self.each:
            reversal.is_over |= reversal.motor not in motors
        going_on = {reversal.motor for reversal in self.each if not reversal.is_over}
        self.each += [Reversal(motor) for motor in motors if motor not in going_on]
        self.most_at_once = max(self.most_at_once, len(motors))

    def follow(self, polymorph_fractions: Array, elapsed: float) -> None:
        going_on = [reversal for reversal in self.each if not reversal.is_over]
        self.time += elapsed * bool(going_on)
        for reversal in going_on:
            fractions = polymorph_fractions[reversal.motor].tolist()
            most = max(fractions[1:], default=0)
            if most >= _SEEN and (polymorph := fractions.index(most, 1)) not in reversal.forms:
                reversal.forms.append(polymorph)

    def columns(self, names: Sequence[str], tau0_s: float) -> dict[str, Any]:
        ways = (f"{each.motor}: {THEN.join(names[number] for number in each.forms) or NO_CHANGE}" for each in self.each)
        values = (
            len({each.motor for each in self.each}),
            self.most_at_once,
            self.time * tau0_s,
            NEXT_REVERSAL.join(ways),
        )
        return dict(zip(COLUMNS, values, strict=True))

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> "Reversals":
        return (
            cls([Reversal(**each) for each in saved["each"]], saved["most_at_once"], saved["time"]) if saved else cls()
        )
