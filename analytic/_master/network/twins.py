"""How rates change with the logarithm of a parameter.

A propensity may be any Python function, so its slope is a central difference of that propensity alone, which
is good to about nine digits.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._rates import Floats, StateCounts
from .formulas import Amounts
from .kinetics import Kinetics

Values = Mapping[str, float]

# For a likelihood's gradient, this balances rounding against the curvature of a rate.
NUDGE_OF_RATES = 1e-6


def nudged(values: Values, name: str, nudge: float) -> list[dict[str, float]]:
    """With the logarithm of one value that much lower, and that much higher."""
    return [{**values, name: values[name] * math.exp(side * nudge)} for side in (-1, 1)]


def slope_between(lower: Floats, higher: Floats, nudge: float) -> Floats:
    """It is 0 where either is undefined."""
    with np.errstate(invalid="ignore"):
        slopes = (higher - lower) / (2 * nudge)
    return np.where(np.isfinite(slopes), slopes, 0.0)


@dataclass(frozen=True, eq=False)
class Twins:
    """The same kinetics with the logarithm of one parameter a ``nudge`` lower, and as much higher."""

    lower: Kinetics
    higher: Kinetics
    nudge: float

    @property
    def _affected(self) -> list[int]:
        """The reactions whose rates may differ."""
        changed = {
            name for name, value in self.lower.parameters.items() if value != self.higher.parameters[name]
        }
        pairs = enumerate(zip(self.lower.propensities, self.higher.propensities, strict=True))
        return [
            reaction for reaction, (lower, higher) in pairs if not lower.is_sure_to_equal(higher, changed)
        ]

    @property
    def affects_timed_rates(self) -> bool:
        return bool(self.lower.timed) and any(reaction in self.lower.timed for reaction in self._affected)

    def fixed_rates(self, counts: StateCounts) -> tuple[list[int], Floats, Floats]:
        """The affected reactions that do not change with time, with their lower and higher rates by state."""
        reactions = [reaction for reaction in self._affected if reaction not in self.lower.timed]
        rates = np.empty((2, len(reactions), len(counts)))
        amounts = self.lower.amounts(counts)
        with np.errstate(all="ignore"):
            for place, reaction in enumerate(reactions):
                rates[0, place] = self.lower.propensities[reaction].values(amounts)
            amounts = Amounts({**amounts, **self.higher.parameters}, self.higher.species, self.higher.derived)
            for place, reaction in enumerate(reactions):
                rates[1, place] = self.higher.propensities[reaction].values(amounts)
        return reactions, rates[0], rates[1]

    def timed_rates(self, counts: StateCounts, times: Floats) -> tuple[Floats, Floats]:
        """The lower and the higher, each by time, timed reaction and state."""
        return self.lower.timed_rates(counts, times), self.higher.timed_rates(counts, times)
