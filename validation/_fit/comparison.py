"""Two fits to the same data compared: by AIC and, if one is a special case of the other, by a bootstrap.

The simpler model often lies on the boundary of the other, where the likelihood ratio is not chi-squared. So
data of the same design are simulated from the simpler fit, and both models are fitted to each.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from analytic._internal import NetworkProblem, bootstrap_test, likelihood_ratio

from .._errors import InputError
from .fitting import TOLERANCE, checked_whole, gradient_seconds
from .result import ModelFit
from .same_data import in_order_of, require_same_data
from .workers import shared

REPLICATES, _MOST_REPLICATES = 99, 100_000
_PER_REPLICATE, _LEVEL = 60, 0.05
# A difference in AIC below this is taken as no preference.
_CLEAR = 2.0


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of ``compare``.

    Attributes:
        aic: Akaike's criterion for the first fit and for the simpler one. Lower is better.
        nested: Whether the simpler model is a special case of the first.
        statistic: Twice the log-likelihood that the first gains over the simpler one.
        p_value: The chance of so large a gain if the simpler model is true, or NaN if that was not tested.
        replicates: The gains in the simulated data.
        notes: What a reader of the result should know.
    """

    aic: tuple[float, float]
    nested: bool
    statistic: float
    p_value: float
    replicates: tuple[float, ...]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        gain = self.aic[1] - self.aic[0]
        preferred = (
            "neither model" if abs(gain) < _CLEAR else "the fuller model" if gain > 0 else "the simpler model"
        )
        lines = [
            *self.notes,
            f"AIC prefers {preferred}: {self.aic[0]:.2f}, against {self.aic[1]:.2f} for the simpler.",
        ]
        test = f"likelihood ratio {self.statistic:.2f}, p = {self.p_value:.3g}"
        test += f", {len(self.replicates)} replicates"
        if math.isnan(self.p_value):
            lines.append(
                "No test was made." if self.nested else "The models are not nested, so there is no test."
            )
        elif self.p_value <= _LEVEL:
            lines.append(
                f"The simpler model is rejected ({test}). That does not show that the other is right."
            )
        elif self.p_value == 1 / (len(self.replicates) + 1):
            lines.append(f"There are too few replicates to reject anything at the 5% level ({test}).")
        else:
            lines.append(f"The simpler model is not rejected ({test}). That does not show that it is right.")
        return "\n".join(lines)


def _structure(fit: ModelFit) -> Any:
    setup, network = fit._setup, fit._setup.model.process.network
    reactions = [(r.law, network.change(r)) for r in network.reactions]
    return reactions, network.species, network.events, setup.observations, setup.before, setup.age


def _is_nested(fit: ModelFit, simpler: ModelFit) -> bool:
    """The same model, with some of the first fit's free parameters fixed."""
    if not simpler.parameters.keys() < fit.parameters.keys() or _structure(fit) != _structure(simpler):
        return False
    values = simpler._setup.model.constants(simpler.parameters)
    return fit._setup.model.constants({name: values[name] for name in fit.parameters}) == values


def _ratio(
    full: NetworkProblem,
    null: NetworkProblem,
    best: dict[str, float],
    truth: dict[str, float],
    seed: list[int],
) -> float:
    """For data simulated at the ``truth``.

    The full model starts from the null's fit, or from its ``best``.
    """
    cells = null.resampled(truth, seed)
    simple = null.with_data_of(cells).climb(truth, 10 * TOLERANCE)
    constants = null.cells[0].model.constants(simple.values)
    # A parameter that the null has at 0 starts above that, where it has a slope.
    start = {
        name: constants.get(name) or max(own.start, best[name]) / 10 for name, own in full.parameters.items()
    }
    full = full.with_data_of(cells)
    found = full.climb(start, 10 * TOLERANCE)
    if found.log_likelihood < simple.log_likelihood + 0.1:
        found = max(found, full.climb(best, 10 * TOLERANCE), key=lambda optimum: optimum.log_likelihood)
    # A replicate that could not be fitted counts against the full model.
    return likelihood_ratio(found.log_likelihood, simple.log_likelihood) if found.converged else math.inf


def compare(
    fit: ModelFit,
    simpler: ModelFit,
    *,
    bootstrap: int | None = None,
    nested: bool | None = None,
    seed: int = 1,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Compare two fits to the same data by AIC, and test the simpler one if it is a special case.

    Args:
        fit: A ``ModelFit``.
        simpler: Another, with no more free parameters.
        bootstrap: The most replicates in the test. The default is 99, and with 0 there is no test. It stops
            early once the result is clearly not significant.
        nested: Whether the simpler model is a special case of the first. By default it is taken to be one if
            it has the same reactions, with some of the first's free parameters fixed.
        seed: The seed of the replicates.
        workers: As for ``fit``.
        client: As for ``fit``.
        progress: As for ``fit``.

    Returns:
        A ``Comparison``.
    """
    if not (isinstance(fit, ModelFit) and isinstance(simpler, ModelFit)):
        raise InputError("compare takes two results of validation.fit")
    require_same_data(fit._problem, simpler._problem)
    if not (fit.converged and simpler.converged):
        raise InputError("a fit that did not converge cannot be compared")
    if len(simpler.parameters) > len(fit.parameters):
        raise InputError("the second fit must be the simpler one, but it has more free parameters")
    nested = _is_nested(fit, simpler) if nested is None else nested
    if bootstrap and not nested:
        raise InputError(
            "the bootstrap needs nested models. If the simpler one is a special case, pass nested=True"
        )
    most = (
        checked_whole("bootstrap", REPLICATES if bootstrap is None else bootstrap, 0, _MOST_REPLICATES)
        * nested
    )
    statistic, p_value, replicates = (
        2 * (fit.log_likelihood - simpler.log_likelihood),
        math.nan,
        tuple[float, ...](),
    )
    notes = ["Warning: both models fit poorly, so neither is shown to be right."] * all(
        "poor fit" in own.doubts for own in (fit, simpler)
    )
    if nested and statistic < -1:
        raise InputError(
            "the simpler model fits better, so the other fit missed its maximum: give it other starts or "
            "bounds"
        )
    if most:
        full = in_order_of(fit._problem, simpler._problem)
        work = partial(_ratio, full, simpler._problem, fit.parameters, simpler.parameters)
        seeds = ([checked_whole("seed", seed, 0, 2**63), replicate] for replicate in range(most))
        seconds = min(most, 30) * _PER_REPLICATE * gradient_seconds(fit._problem, fit.parameters)
        with shared(client, workers, seconds, progress) as pool:
            p_value, replicates = bootstrap_test(
                max(statistic, 0.0), pool.map(work, seeds), most, pool.progress
            )
        # However rare it is in the replicates, a negligible gain is no evidence.
        p_value = max(p_value, float(stats.chi2.sf(statistic, 1)) / 2)
        if failed := int(np.isinf(replicates).sum()):
            notes.append(
                f"{failed} replicates could not be fitted, and count in favour of the simpler model."
            )
    return Comparison((fit.aic, simpler.aic), nested, statistic, p_value, replicates, tuple(notes))
