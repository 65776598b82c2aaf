"""The rates that a solver appears to use, from the evidence of one rate set or of a whole grid.

A rate is a culprit if correcting it alone leaves no sign of an error in any rate, at any rate set. It is
named as a cause only if the checks that failed also pass with it corrected.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from ..statistics import Z95, Discrepancy, z_needed
from .family import FEWEST_STEPS, TOLERANCE, Finding
from .results import CLOCK, SUSPECTS, Evidence

# A single wrong rate explains the steps unless what it leaves is this unlikely.
_MISFIT_LEVEL = 1e-4
# A second suspect is named too if its chi-squared is within this of the best.
_NEARLY_AS_GOOD = 6.0
# A rate set can tell a rate if it has more information than this, which is an error of about 30%.
_TELLING = 10
# A note lists at most this many rates.
_MOST_LISTED = 8


@dataclass(frozen=True)
class Apparent:
    """One rate fitted alone, as a multiple of the stated one, with a 95% interval.

    ``z`` tests the stated rate. ``misfit`` is the chi-squared that the fit leaves, and ``explains`` whether
    that is small. ``ratio`` is NaN if no value of the rate accounts for its score.
    """

    rate: str
    ratio: float
    low: float
    high: float
    z: float
    information: float
    misfit: float
    explains: bool
    firings: float = math.nan

    @classmethod
    def of(cls, rate: str, evidence: pd.DataFrame) -> "Apparent":
        """From the fields of ``Evidence``, with a row for each rate set."""
        information = evidence["information"].sum()
        misfit = evidence["misfit"].sum()
        z = evidence["score"].sum() / math.sqrt(evidence["score_variance"].sum()) if information else 0.0
        firings = evidence["firings"].sum(min_count=1)
        fitted = evidence.dropna(subset="ratio")
        weight = fitted["information"].to_numpy()
        if not weight.sum() > information / 2:
            low, high = (math.nan, math.nan) if information else (0.0, math.inf)
            return cls(rate, math.nan, low, high, z, information, misfit, explains=False, firings=firings)

        ratios = fitted["ratio"].to_numpy()
        variances = fitted["ratio_variance"].to_numpy()
        ratio = float(np.average(ratios, weights=weight))
        variance = float(weight**2 @ variances / weight.sum() ** 2)
        # The score interval of a Poisson count: the usual one in large samples, and honest with few flips.
        shift = Z95**2 / weight.sum() / 2
        margin = math.sqrt(Z95**2 * variance + shift**2)
        low = max(0.0, ratio + shift - margin)
        high = max(ratio, 0.0) + shift + margin

        # One wrong rate would be equally wrong at every rate set that can tell.
        telling = weight > _TELLING
        df = evidence["df"].sum()
        if telling.any():
            centre = np.average(ratios[telling], weights=1 / variances[telling])
            misfit += float(((ratios - centre) ** 2 / variances)[telling].sum())
            df += int(telling.sum()) - 1
        explains = bool(df == 0 or special.chdtrc(df, misfit) > _MISFIT_LEVEL)
        return cls(rate, max(ratio, 0.0), low, high, z, information, misfit, explains, firings)

    def detectable(self, alpha: float) -> float:
        return z_needed(alpha) / math.sqrt(self.information) if self.information else math.inf

    @property
    def bound(self) -> float:
        """The largest relative error within the interval."""
        return max(self.high - 1, 1 - self.low) if math.isfinite(self.ratio) else math.inf

    def written(self, value: float) -> str:
        """With the digits that the interval's width warrants."""
        decimals = max(2, 1 - math.floor(math.log10(self.high - self.low)))
        return f"{value:.{decimals}f}"

    @property
    def interval(self) -> str:
        return f"{self.written(self.low)} to {self.written(self.high)}"

    def __str__(self) -> str:
        name = "the clock" if self.rate == CLOCK else self.rate
        return f"{name} at {self.written(self.ratio)} times the stated rate ({self.interval})"


def apparent_rates(evidence: pd.DataFrame) -> list[Apparent]:
    """The switch's rates in their usual order, or reactions in their own; and then the clock."""
    groups = dict(list(evidence.groupby("rate", sort=False)))
    order = SUSPECTS if evidence["firings"].isna().all() else groups
    return [Apparent.of(rate, groups[rate]) for rate in order if rate in groups]


def apparent_of(evidence: list[Evidence]) -> list[Apparent]:
    return apparent_rates(pd.DataFrame(map(vars, evidence))) if evidence else []


def _p_value(apparent: Apparent, suspects: int) -> float:
    return min(1.0, suspects * 2 * float(special.ndtr(-abs(apparent.z))))


def culprits(suspects: list[Apparent], alpha: float) -> list[Apparent]:
    """The suspects that are significantly off and that explain the steps, the best first."""
    able = [suspect for suspect in suspects if suspect.explains and _p_value(suspect, len(suspects)) < alpha]
    able.sort(key=lambda suspect: suspect.misfit)
    return [suspect for suspect in able if suspect.misfit <= able[0].misfit + _NEARLY_AS_GOOD]


def rate_finding(check: str, suspects: list[Apparent], samples: int, alpha: float) -> Finding:
    """Bonferroni's test over the suspects. It describes the culprit if there is one, or else the clock."""
    loudest = max(suspects, key=lambda suspect: abs(suspect.z))
    p_value = _p_value(loudest, len(suspects))
    alpha_each = alpha / len(suspects)
    if p_value < alpha:
        best = culprits(suspects, alpha)
        shown = best[0] if best else loudest
        note = f"the scores point to {', or '.join(map(str, best))}" if best else f"worst in {loudest.rate}"
    else:
        shown = next(suspect for suspect in suspects if suspect.rate == CLOCK)
        vague = [suspect.rate for suspect in suspects if suspect.detectable(alpha_each) > TOLERANCE]
        listed = [*vague[:_MOST_LISTED], "..."] if len(vague) > _MOST_LISTED else vague
        note = f"not resolved to {TOLERANCE:.0%}: {', '.join(listed)}" if vague else ""
    effect = shown.ratio - 1
    if math.isnan(effect) and shown.information:
        effect = shown.z / math.sqrt(shown.information)
    comparison = Discrepancy(
        samples=samples,
        effect=effect,
        low=shown.low - 1,
        high=shown.high - 1,
        detectable=shown.detectable(alpha_each),
        p_value=p_value,
    )
    return Finding(check, comparison, note=note, fewest=FEWEST_STEPS)
