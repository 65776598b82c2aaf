"""The cycle of a cell that divides at a fixed period."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from ..._errors import AnalyticError
from .formulas import Expression, Formula
from .kinetics import Kinetics

# The time since division, or one of the ``AGES``: all ages alike, or those of a growing culture.
Age = float | str
AGES = ("lineage", "population")
# Times that differ by less than this share of a period differ only by rounding.
_ROUNDING = 1e-9


def _dilution(species: str, rate: float) -> Formula:
    return Formula("dilution", Expression(lambda amounts: rate * amounts[species], frozenset([species])))


@dataclass(frozen=True)
class Cycle:
    """From the time ``begin`` on, everything repeats with that ``period``. Both are times of division.

    ``kept`` is the share of its molecules that a cycle leaves to each species that is parted at division.
    """

    begin: float
    period: float
    kept: Mapping[str, float]

    @property
    def rounding(self) -> float:
        return _ROUNDING * self.period

    def averaged(self, kinetics: Kinetics) -> Kinetics:
        """With the rates of the middle of a cycle, and a steady dilution in place of division."""
        parted = [name for name in kinetics.species if name in self.kept]
        dilutions = [_dilution(name, -math.log(self.kept[name]) / self.period) for name in parted]
        losses = -np.eye(len(kinetics.species), dtype=np.int64)[np.isin(kinetics.species, parted)]
        return replace(
            kinetics.during(np.array([self.begin + self.period / 2])),
            names=[*kinetics.names, *parted],
            changes=np.vstack([kinetics.changes, losses]),
            propensities=[*kinetics.propensities, *dilutions],
        )

    def require_age(self, age: object) -> None:
        if isinstance(age, Real) and not isinstance(age, bool):
            is_valid = 0 <= float(age) <= self.period + self.rounding
        else:
            is_valid = isinstance(age, str) and age in AGES
        if not is_valid:
            raise AnalyticError(
                f"age must be from 0 to the period, {self.period:g}, or 'lineage' or 'population', not "
                f"{age!r}"
            )
