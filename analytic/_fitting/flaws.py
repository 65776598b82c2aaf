"""Deciding which flaws of the measurements a fit allows for."""

from dataclasses import replace

from .._rates import Rates
from .counts import Counts
from .plating import FEWEST_SPARE_ROWS, GROWTH, Plating
from .search import Problem, best_of
from .tracks import MISCALLS, Tracks

# Miscalls and impurities are allowed for if they raise the log-likelihood by this, which chance does in about
# 1 data set of 300.
_NOTICED = 4.5
_TOLERANCE = 1e-3


def _miscalling(problem: Problem) -> Problem:
    data = [replace(part, has_miscalls=True) if isinstance(part, Tracks) else part for part in problem.data]
    return replace(problem, data=data)


def _has_miscalls(clean: Problem, seed: int) -> bool:
    """Also if they explain the film about as well as control does, since control must not be their doing."""
    flawed = _miscalling(clean)
    plain_clean, plain_flawed = (own.poissonian().optima(2, seed, _TOLERANCE)[0] for own in (clean, flawed))
    best_clean = clean.optima(3, seed, _TOLERANCE)[0]
    best_flawed = best_of(
        [
            flawed.climb(best_clean.rates, {}, _TOLERANCE),
            *flawed.optima(2, seed, _TOLERANCE, plain_flawed.held),
        ]
    )
    plain_gain = plain_flawed.log_likelihood - plain_clean.log_likelihood
    is_rival = plain_gain > _NOTICED and plain_flawed.log_likelihood > best_clean.log_likelihood - 2
    if is_rival and {"k3_on", "k3_off"} & set(clean.free) and not plain_flawed.confined:
        return True
    return best_flawed.log_likelihood - best_clean.log_likelihood > _NOTICED and not best_flawed.confined


def _with_impurities(pure: Problem, plating: Plating, seed: int) -> Problem:
    """If the curves do not point back to pure cultures at time 0, and there are the points to tell."""
    impure = replace(pure, data=[plating.impure() if part is plating else part for part in pure.data])
    null = impure.poissonian()
    added = [name for name in impure.settings if name not in pure.settings]
    if not added or plating.points <= len(null.free) or len(pure.data) > 1:
        return pure
    # Both are weighted by the spread that is left once impurities are allowed for.
    weighted, _ = impure.settled(null.optima(2, seed, _TOLERANCE)[0], 0.95, _TOLERANCE)
    flawed, clean = (
        own.optima(3, seed, _TOLERANCE)[0] for own in (weighted, weighted.fixing(**dict.fromkeys(added, 0.0)))
    )
    return impure if flawed.log_likelihood - clean.log_likelihood > _NOTICED else pure


def with_flaws(problem: Problem, known: dict[str, float], seed: int) -> Problem:
    """``known`` are the settings that the user has fixed."""
    usable = {
        *_miscalling(problem).settings,
        *["efficiency"] * any(isinstance(part, Counts) for part in problem.data),
    }
    for name in sorted(known.keys() - usable):
        raise ValueError(f"fixed: {name} does not apply to these data")
    if not set(problem.free) & set(Rates._fields):
        # With every rate fixed the question is how well those fit, and no flaw may make up for them.
        known = dict.fromkeys(usable & {*MISCALLS, GROWTH}, 0.0) | known
    given = [known.get(name) for name in MISCALLS]
    if MISCALLS[0] in usable and given != [0, 0] and (given != [None, None] or _has_miscalls(problem, seed)):
        problem = _miscalling(problem)
    problem = problem.fixing(
        **{name: own.held(known[name]) for name, own in problem.settings.items() if name in known}
    )
    for plating in (part for part in problem.data if isinstance(part, Plating)):
        # With no more points than k4 rates, any difference in growth would fit.
        if len(problem.data) == 1 and plating.points <= len({"k4_on", "k4_off"} & set(problem.free)):
            problem = problem.fixing(**{GROWTH: problem.fixed.get(GROWTH, 1.0)})
        problem = _with_impurities(problem, plating, seed)
        if plating.is_percent and plating.spare_rows(len(problem.free)) < FEWEST_SPARE_ROWS:
            raise ValueError(
                "plating: percentages have no totals, so their error comes from their scatter, which needs "
                f"{FEWEST_SPARE_ROWS} "
                "spare rows: add replicates, fix more rates, or give the cells counted"
            )
    return problem
