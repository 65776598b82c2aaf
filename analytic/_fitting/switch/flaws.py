"""What is fitted besides the six rates, and deciding which flaws of the measurements a fit allows for.

A difference in growth is taken as 0 unless there are more pairs of start and time than k4 rates to fit. With
no rows at time 0, an impurity is fitted only if the curves clearly need it.
"""

from collections.abc import Mapping
from dataclasses import replace

from ..._errors import AnalyticError
from ..._inference import best_first
from ..._rates import Rates, checked_finite
from .dwells import MISCALLS
from .plating import GROWTH, Plating
from .problem import ROUGH, SwitchProblem
from .tracks import Tracks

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
_PAIRS = ("miscalled", "impurity")
# All that can be fixed besides the rates.
SETTINGS = (*MEANINGS, *_PAIRS)
# Miscalls and impurities are allowed for if they raise the log-likelihood by this, which chance does in about
# 1 data set of 300.
_NOTICED = 4.5


def _checked_setting(name: str, given: object) -> float:
    value = checked_finite(f"fixed: {name}", given)
    if name in ("reporter_decay", "noise") and not value > 0:
        raise AnalyticError(f"fixed: {name} must be above 0, not {value:g}")
    if name.startswith(_PAIRS) and not 0 <= value < 0.5:
        raise AnalyticError(f"fixed: {name} must be a share from 0 to below 0.5, not {value:g}")
    if name == "efficiency" and not 0 < value <= 1:
        raise AnalyticError(f"fixed: {name} must be a share above 0 and at most 1, not {value:g}")
    return value


def checked_settings(given: Mapping[str, object]) -> dict[str, float]:
    """Those that the user fixes, with a name for both states spelt out as two."""
    settings = {}
    for given_name, given_value in given.items():
        value = _checked_setting(given_name, given_value)
        names = [f"{given_name}_on", f"{given_name}_off"] if given_name in _PAIRS else [given_name]
        for name in names:
            if name in settings:
                raise AnalyticError(f"fixed: {name} is given twice")
            settings[name] = value
    return settings


def _shows_miscalls(clean: SwitchProblem, flawed: SwitchProblem, seed: int) -> bool:
    """Also if they explain the film about as well as control does, since control must not be their doing."""
    null_clean = clean.poissonian().optima(2, seed, ROUGH)[0]
    null_flawed = flawed.poissonian().optima(2, seed, ROUGH)[0]
    best_clean = clean.optima(3, seed, ROUGH)[0]
    may_be_controlled = "k3_on" in clean.free or "k3_off" in clean.free
    improves_null = null_flawed.log_likelihood - null_clean.log_likelihood > _NOTICED
    rivals_control = null_flawed.log_likelihood > best_clean.log_likelihood - 2
    if may_be_controlled and improves_null and rivals_control and not null_flawed.confined:
        return True
    optima = flawed.optima(2, seed, ROUGH, null_flawed.values)
    best_flawed = best_first([flawed.climb(best_clean.values, ROUGH), *optima])[0]
    return best_flawed.log_likelihood - best_clean.log_likelihood > _NOTICED and not best_flawed.confined


def _with_miscalls(clean: SwitchProblem, tracks: Tracks, known: dict[str, float], seed: int) -> SwitchProblem:
    """If the user has fixed one, unless both at 0; and otherwise if the film shows them."""
    flawed = replace(clean, data=replace(clean.data, stays=replace(tracks, has_miscalls=True)))
    given = [known.get(name) for name in MISCALLS]
    if given == [None, None]:
        return flawed if _shows_miscalls(clean, flawed, seed) else clean
    return clean if given == [0, 0] else flawed


def _with_impurities(pure: SwitchProblem, plating: Plating, seed: int) -> SwitchProblem:
    """If the curves do not point back to pure cultures at time 0, and there are the points to tell."""
    impure = pure.with_plating(plating.with_unseen_impurities())
    null = impure.poissonian()
    added = [name for name in impure.settings if name not in pure.settings]
    if not added or plating.points <= len(null.free):
        return pure
    # Both are weighted by the spread that is left once impurities are allowed for.
    weighted, _ = impure.reweighted(null.optima(2, seed, ROUGH)[0], 0.95, ROUGH)
    flawed = weighted.optima(3, seed, ROUGH)[0]
    clean = weighted.fixing(**dict.fromkeys(added, 0.0)).optima(3, seed, ROUGH)[0]
    return impure if flawed.log_likelihood - clean.log_likelihood > _NOTICED else pure


def with_flaws(problem: SwitchProblem, known: dict[str, float], seed: int) -> SwitchProblem:
    """``known`` are the settings that the user has fixed."""
    data = problem.data
    usable = set(data.settings)
    if data.counts:
        usable.add("efficiency")
    if isinstance(data.stays, Tracks):
        usable.update(MISCALLS)
    unusable = known.keys() - usable
    if unusable:
        raise AnalyticError(f"fixed: {min(unusable)} does not apply to these data")

    if set(problem.free).isdisjoint(Rates._fields):
        # With every rate fixed the question is how well those fit, and no flaw may make up for them.
        known = dict.fromkeys((*MISCALLS, GROWTH), 0.0) | known
    if isinstance(data.stays, Tracks):
        problem = _with_miscalls(problem, data.stays, known, seed)
    problem = problem.fixing(
        **{name: setting.searched(known[name]) for name, setting in problem.settings.items() if name in known}
    )
    if data.plating and len(data.parts) == 1:
        # With no more points than k4 rates, any difference in growth would fit.
        if GROWTH in problem.free and data.plating.points <= len({"k4_on", "k4_off"} & set(problem.free)):
            problem = problem.fixing(**{GROWTH: problem.settings[GROWTH].searched(0.0)})
        problem = _with_impurities(problem, data.plating, seed)
    return problem
