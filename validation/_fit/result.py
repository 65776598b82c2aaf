"""What a fit of any model returns: its estimates, and those in words."""

import math
import os
import warnings
from dataclasses import dataclass, field

import gillespy2
import pandas as pd

import fim_model
from analytic._internal import (
    Estimate,
    FitSummary,
    Goodness,
    NetworkProblem,
    Outlier,
    ParameterRow,
    Region,
    UsableFit,
    details_of,
    has_rival,
    interval_in_words,
    region_of,
    status_of,
    unlabelled,
    warnings_among,
)
from fim_model._internal import names, with_variables

from .._errors import InputError
from .setup import FitSetup, reach_of
from .wording import ON_DIVISION, unheld_differences, unheld_history

_MOST_USES = 4
_LOOSE = {
    "upper bound": "give only an upper limit for",
    "lower bound": "give only a lower limit for",
    "not identified": "set no limit on",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelFit(UsableFit):
    """The result of ``validation.fit``. Rates are per the unit of time of the data.

    Attributes:
        parameters: The best value of each free parameter. Read ``status`` first: one that is not identified
            is only one of many that fit about as well.
        intervals: ``(low, high)`` for each, from its profile likelihood. An open end is 0 or infinity.
        level: The confidence level of the intervals.
        combinations: The ``value``, ``low`` and ``high`` of each product or ratio that the data fix though
            they do not fix its factors, by its formula.
        log_likelihood: The natural logarithm of the likelihood at the best values.
        aic: Akaike's information criterion.
        converged: False if the search did not reach a maximum. Do not use the values then.
        goodness: For "snapshots" and for "tracks", the test's ``p_value``, ``statistic``, ``df`` and
            ``residuals``; and if the fit is poor, ``where`` in words.
        outliers: The ``row``, ``column``, ``value``, ``chance`` and ``cost`` of each value that the model all
            but rules out.
        predictions: A DataFrame of histograms: the cells ``observed`` and ``expected`` from ``low`` to
            ``high``.
        profiles: By parameter, a DataFrame of its profile: each ``value``, with its ``log_likelihood``.
        fitted: The data in words.
        assumptions: What the fit takes for granted, each as a phrase.
        notes: What a reader of the result should know.
    """

    parameters: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    level: float
    combinations: dict[str, Estimate]
    log_likelihood: float
    aic: float
    converged: bool
    goodness: dict[str, Goodness]
    outliers: list[Outlier]
    predictions: pd.DataFrame
    profiles: dict[str, pd.DataFrame]
    fitted: str
    assumptions: tuple[str, ...]
    notes: tuple[str, ...]
    _setup: FitSetup = field(repr=False)
    _problem: NetworkProblem = field(repr=False)
    # The log-likelihoods and values that were found within the intervals, the best first.
    _plausible: tuple[tuple[float, dict[str, float]], ...] = ()

    def _find_region(self) -> Region:
        plausible = self._plausible or [(self.log_likelihood, self.parameters)]
        return region_of(self._problem, plausible, self.intervals, reach_of(self.level))

    @property
    def status(self) -> dict[str, str]:
        """For each free parameter: "identified", "lower bound", "upper bound" or "not identified".

        If there are no intervals, it is "not converged" or "not profiled".
        """
        otherwise = "not profiled" if self.converged else "not converged"
        return {
            name: status_of(*self.intervals[name]) if self.intervals else otherwise
            for name in self.parameters
        }

    @property
    def doubts(self) -> tuple[str, ...]:
        """In a few words each, what the model does not explain. ``notes`` has them in full."""
        holds = {
            "poor fit": any(test.poor for test in self.goodness.values()),
            "far outliers": bool(self.outliers),
        }
        return tuple(doubt for doubt in holds if holds[doubt])

    @property
    def finding(self) -> str:
        """The result in a few words."""
        if not self.converged:
            return "did not converge"
        if self.doubts:
            return self.doubts[0]
        untested = [test for test in self.goodness.values() if math.isnan(test.p_value)]
        if not untested:
            return "no misfit was found"
        return "nothing is left to test the fit" if untested[0].where else "too few cells to test the fit"

    def _fitted_model(self, unheld: list[str]) -> gillespy2.Model:
        if not self.converged:
            raise InputError("the fit did not converge, so there is no fitted model")
        if unheld:
            warnings.warn(f"the fitted model cannot hold {'; or '.join(unheld)}", stacklevel=3)
        tunable = self._setup.model
        values = {
            name: value
            for name, value in (tunable.fixed | self.parameters).items()
            if name in tunable.parameters
        }
        return with_variables(tunable.model, values)

    @property
    def model(self) -> gillespy2.Model:
        """A copy of the model with the best values and any fixed ones. It warns of what it cannot hold."""
        return self._fitted_model(unheld_differences(self._setup, self.parameters))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fitted model to that ``path``: SBML (``.xml``), StochSS (``.mdl``) or GillesPy2 JSON.

        A warning says what the file cannot hold of ``before``, ``per`` and ``varies``.
        """
        unheld = [*unheld_history(self._setup), *unheld_differences(self._setup, self.parameters)]
        fim_model.save(self._fitted_model(unheld), path)

    def __repr__(self) -> str:
        return "\n".join([f"Fit to {self.fitted}", *model_summary(self).lines()])


def origin_of(fit: ModelFit) -> tuple[FitSetup, NetworkProblem]:
    """What was fitted, for a further calculation."""
    return fit._setup, fit._problem


def _uses(setup: FitSetup, name: str) -> str:
    model = setup.model
    users = [
        reaction.name
        for reaction in model.process.network.reactions
        if name in model.sources(names(reaction.law)) and name not in setup.added
    ]
    users += [
        f"how {column} is seen"
        for column, draw in setup.observations.items()
        if name in model.sources(draw.reads)
    ]
    users += [f"{held} before time 0" for held, value in (setup.before or {}).items() if value == name]
    users += [
        f"how {drawn} varies"
        for drawn, tree in model.variation.formulas.items()
        if name in names(tree) - {drawn}
    ]
    if len(users) > _MOST_USES:
        users[_MOST_USES:] = ["..."]
    return ", ".join(users) or "events"


def _rows(fit: ModelFit) -> list[ParameterRow]:
    setup, _ = origin_of(fit)
    rows = [ParameterRow("parameter", "estimate", f"{100 * fit.level:g}% interval", "used in")]
    for name, status in fit.status.items():
        value = f"{fit.parameters[name]:.4g}"
        shown = {"identified": value, "not profiled": value, "not converged": f"({value})"}
        estimate = shown.get(status, "-")
        interval = interval_in_words(*fit.intervals[name]) if fit.intervals else status
        rows.append(ParameterRow(name, estimate, interval, _uses(setup, unlabelled(name))))
    for name, product in fit.combinations.items():
        interval = interval_in_words(product.low, product.high)
        rows.append(
            ParameterRow(name, f"{product.value:.4g}", interval, "identified, though its factors are not")
        )
    return rows


def _what_is_pinned(fit: ModelFit) -> list[str]:
    if not fit.intervals or "poor fit" in fit.doubts or has_rival(fit):
        return []
    lines = []
    pinned = [*(name for name, status in fit.status.items() if status == "identified"), *fit.combinations]
    if pinned:
        lines.append(f"The data pin down {', '.join(pinned)}.")
    for status, words in _LOOSE.items():
        loose = [name for name in fit.parameters if fit.status[name] == status]
        if loose:
            lines.append(f"The data {words} {', '.join(loose)}.")
    return lines


def model_summary(fit: ModelFit) -> FitSummary:
    on_division = [note for note in fit.notes if note.startswith(ON_DIVISION)]
    details = [line for line in details_of(fit) if line not in on_division]
    return FitSummary([*warnings_among(fit.notes), *_what_is_pinned(fit), *on_division], _rows(fit), details)
