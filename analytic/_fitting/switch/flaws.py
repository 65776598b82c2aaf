"""What is fitted besides the six rates, and deciding which flaws of the measurements a fit allows for."""

import math

from ..._errors import AnalyticError
from ..._inference import best_first
from ..._rates import Rates
from .dwells import MISCALLS
from .plating import GROWTH, IMPURITIES
from .problem import SwitchProblem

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
# Miscalls and impurities are allowed for if they raise the log-likelihood by this, which chance does in about
# 1 data set of 300.
_NOTICED = 4.5
_TOLERANCE = 1e-3


def checked_setting(name: str, value: object) -> float:
    """Of one that the user fixes."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise AnalyticError(f"fixed: {name} must be a finite number, not {value!r}")
    for names, is_valid, expected in (
        (("reporter_decay", "noise"), value > 0, "above 0"),
        (PAIRS, 0 <= value < 0.5, "a share from 0 to below 0.5"),
        (("efficiency",), 0 < value <= 1, "a share above 0 and at most 1"),
    ):
        if name.startswith(names) and not is_valid:
            raise AnalyticError(f"fixed: {name} must be {expected}, not {value:g}")
    return float(value)


def _has_miscalls(clean: SwitchProblem, seed: int) -> bool:
    """Also if they explain the film about as well as control does, since control must not be their doing."""
    flawed = clean.allowing(MISCALLS)
    plain_clean, plain_flawed = (own.poissonian().optima(2, seed, _TOLERANCE)[0] for own in (clean, flawed))
    best_clean = clean.optima(3, seed, _TOLERANCE)[0]
    others = flawed.optima(2, seed, _TOLERANCE, plain_flawed.values)
    best_flawed = best_first([flawed.climb(best_clean.values, _TOLERANCE), *others])[0]
    plain_gain = plain_flawed.log_likelihood - plain_clean.log_likelihood
    is_rival = plain_gain > _NOTICED and plain_flawed.log_likelihood > best_clean.log_likelihood - 2
    if is_rival and {"k3_on", "k3_off"} & set(clean.free) and not plain_flawed.confined:
        return True
    return best_flawed.log_likelihood - best_clean.log_likelihood > _NOTICED and not best_flawed.confined


def _with_impurities(pure: SwitchProblem, points: int, seed: int) -> SwitchProblem:
    """If the curves do not point back to pure cultures at time 0, and there are the points to tell."""
    impure = pure.allowing(IMPURITIES)
    null = impure.poissonian()
    added = [name for name in impure.settings if name not in pure.settings]
    if not added or points <= len(null.free):
        return pure
    # Both are weighted by the spread that is left once impurities are allowed for.
    weighted, _ = impure.reweighted(null.optima(2, seed, _TOLERANCE)[0], 0.95, _TOLERANCE)
    flawed, clean = (
        own.optima(3, seed, _TOLERANCE)[0] for own in (weighted, weighted.fixing(**dict.fromkeys(added, 0.0)))
    )
    return impure if flawed.log_likelihood - clean.log_likelihood > _NOTICED else pure


def with_flaws(problem: SwitchProblem, known: dict[str, float], seed: int) -> SwitchProblem:
    """``known`` are the settings that the user has fixed."""
    usable = {*problem.settings, *(name for part in problem.data for name in part.optional)}
    for name in sorted(known.keys() - usable):
        raise AnalyticError(f"fixed: {name} does not apply to these data")
    if not set(problem.free) & set(Rates._fields):
        # With every rate fixed the question is how well those fit, and no flaw may make up for them.
        known = dict.fromkeys(usable & {*MISCALLS, GROWTH}, 0.0) | known
    given = [known.get(name) for name in MISCALLS]
    if MISCALLS[0] in usable and given != [0, 0] and (given != [None, None] or _has_miscalls(problem, seed)):
        problem = problem.allowing(MISCALLS)
    problem = problem.fixing(
        **{name: own.searched(known[name]) for name, own in problem.settings.items() if name in known}
    )
    if GROWTH in usable and len(problem.data) == 1:
        points = problem.data[0].points
        # With no more points than k4 rates, any difference in growth would fit.
        if points <= len({"k4_on", "k4_off"} & set(problem.free)):
            problem = problem.fixing(**{GROWTH: problem.fixed.get(GROWTH, 1.0)})
        problem = _with_impurities(problem, points, seed)
    return problem
