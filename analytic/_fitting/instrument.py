"""What is fitted besides the six rates: a reporter, miscalled frames, a difference in growth, an impure sort.

The search and the profiles work on logarithms, so each of these is held as a positive number.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

# Their values by name, as they are held.
Held = Mapping[str, float]

MEANINGS = {
    "reporter_decay": "the rate at which the reporter decays or is diluted",
    "signal_off": "the signal of a cell that has long been off",
    "signal_on": "the signal of a cell that has long been on",
    "noise": "the standard deviation of the signal's noise",
    "miscalled_on": "the share of on frames that are called off",
    "miscalled_off": "the share of off frames that are called on",
    "growth_difference": "the growth rate of on cells less that of off cells",
    "impurity_on": "the share of off cells in an on sort",
    "impurity_off": "the share of on cells in an off sort",
    "efficiency": "the share of molecules that are detected",
}
# One name for both states.
PAIRS = ("miscalled", "impurity")


@dataclass(frozen=True)
class Setting:
    """Searched from ``start`` between its ``limits``, all as held.

    One that can have either sign has a ``scale``, and is held as ``exp((value - centre) / scale)``.
    """

    start: float
    limits: tuple[float, float]
    scale: float = 0.0
    centre: float = 0.0

    def value(self, held: float) -> float:
        if not self.scale:
            return held
        return self.centre + self.scale * math.log(held) if held else -math.inf

    def held(self, value: float) -> float:
        return math.exp(min(max((value - self.centre) / self.scale, -700), 700)) if self.scale else value


def checked_setting(name: str, value: object) -> float:
    """Of one that the user fixes."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"fixed: {name} must be a finite number, not {value!r}")
    for names, is_valid, expected in (
        (("reporter_decay", "noise"), value > 0, "above 0"),
        (PAIRS, 0 <= value < 0.5, "a share from 0 to below 0.5"),
        (("efficiency",), 0 < value <= 1, "a share above 0 and at most 1"),
    ):
        if name.startswith(names) and not is_valid:
            raise ValueError(f"fixed: {name} must be {expected}, not {value:g}")
    return float(value)
