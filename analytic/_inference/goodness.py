"""How well a fit matches the data, and how two fits compare.

A misfit is sought in three ways, each with an equal share of the test's level: by chi-squared over all the
parts of a family, by chi-squared in each part by itself, and in each single bin and tail. Within each way,
the smallest p-value is multiplied by their number (Bonferroni). That makes the test cautious, and so does
the fit having been made to the same data.

The bootstrap of a likelihood ratio stops early once that is clearly not significant (Besag and Clifford,
Biometrika 78, 301, 1991).
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

from scipy import special

from .search import Progress
from .tallies import Misfit, Part

_POOR = 0.01
# With this many cells or events, a lack of bins to test is not for want of data.
_PLENTY = 100
_NOTHING_LEFT = "the data fall into no more groups than the fit can match exactly, so nothing is left to test"
_ENOUGH_EXCEEDANCES = 10
# Ratios this close are equal, as far as a search can tell.
_TIE = 0.01


def _chance_of_sum(parts: Collection[Part], fitted: int = 0) -> float:
    """By chi-squared, or by Fisher's F if the scatter is an estimate. NaN if nothing is left to test."""
    statistic = sum(part.statistic for part in parts)
    df = sum(part.df for part in parts) - fitted
    scatter_df = min(part.scatter_df for part in parts)
    if df <= 0:
        return math.nan
    if scatter_df == math.inf:
        return float(special.chdtrc(df, statistic))
    return float(special.fdtrc(df, scatter_df, statistic / df))


def _p_value(parts: Collection[Part], fitted: int) -> float:
    families = defaultdict(list)
    for part in parts:
        families[part.family].append(part)
    by_family = [_chance_of_sum(members, 0 if name else fitted) for name, members in families.items()]
    by_part = [_chance_of_sum([part]) for part in parts if len(families[part.family]) > 1]
    by_bin = [chance for part in parts for chance in part.single_chances.tolist()]
    corrected = []
    for way in (by_family, by_part, by_bin):
        chances = [chance for chance in way if not math.isnan(chance)]
        if chances:
            corrected.append(len(chances) * min(chances))
    return min(1.0, len(corrected) * min(corrected)) if corrected else 1.0


def _worst_first(part: Part) -> tuple[float, float]:
    chance = _chance_of_sum([part]) if part.df else 1.0
    return min(chance, part.single_chances.min(initial=1.0)), -part.statistic


@dataclass(frozen=True)
class Goodness:
    """The test of one kind of data against the fit, with each bin's standardised residual.

    ``statistic`` and ``df`` are those of chi-squared over all the bins. ``p_value`` also allows for a misfit
    in one part or one bin, and is NaN where there is too little to test. ``labels`` says in words what each
    residual is of. If the fit is poor, ``where`` says where in words, and ``misfit`` has any numbers.
    """

    statistic: float
    df: int
    p_value: float
    residuals: tuple[float, ...] = field(repr=False)
    labels: tuple[str, ...] = field(default=(), repr=False)
    where: str = ""
    misfit: Misfit | None = field(default=None, repr=False)

    @property
    def poor(self) -> bool:
        return self.p_value < _POOR

    @classmethod
    def of(cls, parts: Mapping[str, Part], fitted: int) -> "Goodness":
        """The ``fitted`` parameters take degrees of freedom from the family that has no name."""
        p_value = _p_value(parts.values(), fitted)
        df = max(0, sum(part.df for part in parts.values()) - fitted)
        where = ""
        misfit = None
        if p_value < _POOR:
            worst = min(parts, key=lambda label: _worst_first(parts[label]))
            where, misfit = parts[worst].worst_place(worst)
        elif not df:
            p_value = math.nan
            if sum(part.size for part in parts.values()) >= _PLENTY:
                where = _NOTHING_LEFT
        return cls(
            statistic=sum(part.statistic for part in parts.values()),
            df=df,
            p_value=p_value,
            residuals=tuple(residual for part in parts.values() for residual in part.residuals.tolist()),
            labels=tuple(label for label, part in parts.items() for _ in part.residuals),
            where=where,
            misfit=misfit,
        )


def aic(log_likelihood: float, free: int) -> float:
    return 2 * free - 2 * log_likelihood


def likelihood_ratio(full: float, null: float) -> float:
    """Twice the gain in log-likelihood."""
    return max(0.0, 2 * (full - null))


def bootstrap_test(
    ratio: float, under_null: Iterable[float], most: int, progress: Progress
) -> tuple[float, tuple[float, ...]]:
    """The p-value, and the replicates that it took. There are at most ``most`` ratios ``under_null``."""
    replicates: list[float] = []
    exceeded = 0
    progress("bootstrap", 0.0)
    for replicate in under_null:
        replicates.append(replicate)
        progress("bootstrap", len(replicates) / most)
        exceeded += replicate >= ratio - _TIE
        if exceeded == _ENOUGH_EXCEEDANCES:
            return exceeded / len(replicates), tuple(replicates)
    return (exceeded + 1) / (most + 1), tuple(replicates)
