"""Which reaction is wrong, and by what factor.

Each reaction's score is the combination of features of the solver's output that responds best to a factor on
its propensity. The clock is a factor on them all. A large error is fitted again with the factor in place,
since what it leaves unexplained cannot be judged from the stated model.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ..._statistics import Floats, Scores
from ..results import Evidence
from ..step_scores import CLOCK

# From factors on some reactions, to the scores with those in place. The clock's is the last.
Rescore = Callable[[Mapping[str, float]], Scores]

_MOST_REFITTED, _MOST_ROUNDS = 4, 6
# A fit is repeated if its error times its z is above this, since second-order terms would then be seen.
_NONLINEAR = 1.0
_FACTORS = (1e-3, 1e3)
# With less information than this, the normal approximation says nothing.
_LEAST_INFORMATION = 1.0


def with_clock(scores: Floats) -> Floats:
    """By draw, reaction and step; and then their sum."""
    return np.concatenate([scores, scores.sum(axis=1, keepdims=True)], axis=1)


@dataclass(frozen=True)
class _Fit:
    ratio: float
    variance: float
    misfit: float
    df: int

    @classmethod
    def of(cls, scores: Scores, r: int, factor: float = 1.0) -> "_Fit":
        misfits, df = scores.misfits()
        if (information := scores.information[r]) <= 0:
            return cls(math.nan, math.nan, misfits[r], df)
        ratio = factor * (1 + scores.total[r] / information)
        return cls(ratio, factor**2 * scores.covariance[r, r] / information**2, misfits[r], df)


def _refitted(fit: _Fit, r: int, affected: list[str], rescore: Rescore) -> _Fit:
    factor = 1.0
    for _ in range(_MOST_ROUNDS):
        step = fit.ratio - factor
        if not step**2 > _NONLINEAR * max(factor, 0.05) * math.sqrt(fit.variance):
            break
        factor = float(np.clip(fit.ratio, max(factor / 30, _FACTORS[0]), min(factor * 5, _FACTORS[1])))
        fit = _Fit.of(rescore(dict.fromkeys(affected, factor)), r, factor)
    return fit


def evidence(
    reactions: list[str], firings: Floats, scores: Scores, alpha: float, rescore: Rescore
) -> list[Evidence]:
    """``rescore`` may use only some of the sample."""
    variances = np.diag(scores.covariance)
    z = np.abs(scores.total) / np.sqrt(variances + 1)
    suspects = [
        r
        for r in np.argsort(-z)[:_MOST_REFITTED]
        if math.erfc(z[r] / math.sqrt(2)) < alpha and z[r] > z.max() / 2
    ]
    found = []
    for r, (name, fired) in enumerate(zip([*reactions, CLOCK], [*firings, firings.sum()], strict=True)):
        fit = _Fit.of(scores, r)
        if r in suspects:
            fit = _refitted(fit, r, reactions[r : r + 1] or reactions, rescore)
        is_informed = scores.information[r] >= _LEAST_INFORMATION
        found.append(
            Evidence(
                rate=f"{name} (reaction)" if name == CLOCK and r < len(reactions) else name,
                score=scores.total[r] * is_informed,
                score_variance=(variances[r] + 1) * is_informed,
                information=scores.information[r] * is_informed,
                ratio=fit.ratio if is_informed else math.nan,
                ratio_variance=max(fit.variance, 1e-12) if is_informed else math.nan,
                misfit=fit.misfit,
                df=fit.df,
                firings=fired,
            )
        )
    return found
