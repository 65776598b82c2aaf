"""What a fit of the switch returns: its estimates, and those in words and as curves."""

import math
import pkgutil
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import AnalyticError
from ..._inference import (
    Estimate,
    FitSummary,
    Goodness,
    ParameterRow,
    Region,
    UsableFit,
    details_of,
    interval_in_words,
    status_of,
    warnings_among,
)
from ..._rates import Floats, Rates
from ..._switch import Switch
from .control import FEWEST_CELLS, ControlTest
from .datasets import SwitchData
from .dwells import MISCALLS
from .flaws import MEANINGS
from .plating import GROWTH, Plating
from .remarks import CALLS
from .tracks import Tracks

_RATES = {
    "k1": "the rate at which a molecule of the recombinase R1 is lost",
    "k2": "the molecules of R1 that an on cell makes",
    "k3_on": "the rate of turning off, for each molecule of R1",
    "k3_off": "the rate of turning on, for each molecule of R1",
    "k4_on": "the rate of turning off without R1",
    "k4_off": "the rate of turning on without R1",
}
_REGULAR = "dwells more regular than exponential, which differences between cells cannot cause"
_VARIABLE = "dwells more variable than exponential, which differences between cells can also cause"
_SHAPES = {
    "regular": f"This rests on {_REGULAR}.",
    "variable": f"This rests on {_VARIABLE}, so it does not show control.",
    "both": f"One state has {_REGULAR}. The other has {_VARIABLE}.",
    "neither": "The dwells lean towards being more regular than exponential, which differences between cells "
    "cannot cause.",
}
_NOT_REGULAR = (
    "But the dwells are not clearly more regular than exponential. Differences between cells could be the "
    "cause, so this does not show control."
)
_LAG = (
    "But a reporter that lags gives the same shape with no control at all. If the states were called from "
    "fluorescence, fit the signal itself to rule that out."
)
_NO_STAYS = (
    "But these data show no stays, and differences between cells can give the same result, so this does not "
    "show control."
)
_LEVEL = 0.05
# The least z for regular stays with which a film or dwells are taken to show control.
_LEANING = 1.0


class Workings(NamedTuple):
    """What a fit was made from. It has no ``region`` if the data do not fix the unit of time."""

    data: SwitchData
    region: Region | None


@dataclass(frozen=True, eq=False, repr=False)
class Fit(UsableFit):
    """The result of ``fit``. Rates are per the unit of time of the data.

    Attributes:
        switch: The ``Switch`` with the best rates.
        log_likelihood: The natural logarithm of the likelihood there.
        aic: Akaike's information criterion.
        level: The confidence level of the intervals.
        intervals: ``(low, high)`` for each fitted rate. An open end is 0 or infinity.
        profiles: By fitted rate, a DataFrame of its profile: each ``value``, with its ``log_likelihood``.
        converged: False if the search did not reach a maximum. Do not use the rates then.
        notes: What a reader of the result should know.
        control_test: The ``ControlTest``, or None if ``bootstrap`` was 0.
        observations: The numbers of ``dwells``, ``counts``, ``plating`` rows and any frames of ``signal``
            used.
        fitted: The same in words.
        frame: The time between frames, or 0 for exact times.
        goodness: For each kind of data, the test's ``p_value``, ``statistic``, ``df`` and ``residuals``; and
            if the fit is poor, ``where`` in words.
        product: The ``value``, ``low`` and ``high`` of ``k2 * k3_on``, if the data fix it but neither factor.
        caveat: Words that belong beside every interval, if any.
        answer: ``mean_on`` and ``mean_off``, the mean stays, and ``fraction_on``: those that the data pin
            down. It is empty if the fit is poor, did not converge, or does not show a free switch.
        instrument: The ``value``, ``low`` and ``high`` of whatever was fitted or fixed besides the rates.
        assumptions: What the fit takes for granted, each as a phrase.
        frames: For a signal, a DataFrame of each row's ``cell``, ``time``, ``signal``, ``chance_on``
            and ``fitted`` signal.
        answer_intervals: ``(low, high)`` for each number in ``answer``.
        doubts: In a few words each, what the model does not explain. ``notes`` has them in full.
        synchrony: The p-value for cells flipping together in clock time, or NaN if that was not tested.
        fixed_settings: The names in ``instrument`` that were fixed.
    """

    switch: Switch
    log_likelihood: float
    aic: float
    level: float
    intervals: dict[str, tuple[float, float]]
    profiles: dict[str, pd.DataFrame]
    converged: bool
    notes: tuple[str, ...]
    control_test: ControlTest | None
    observations: dict[str, int] = field(default_factory=dict)
    fitted: str = ""
    frame: float = 0.0
    goodness: dict[str, Goodness] = field(default_factory=dict)
    product: Estimate | None = None
    caveat: str = ""
    answer: dict[str, float] = field(default_factory=dict)
    instrument: dict[str, Estimate] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    frames: pd.DataFrame | None = None
    answer_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()
    synchrony: float = math.nan
    fixed_settings: tuple[str, ...] = ()
    # Those of ``fit`` that make it again, which is all that a pickle keeps of its workings.
    _arguments: dict[str, Any] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases stored fewer fields."""
        is_poor = any(test.poor for test in state.get("goodness", {}).values())
        settings = state.get("instrument", {})
        vars(self).update(
            {name: {} for name in ("observations", "goodness", "answer", "answer_intervals", "instrument")},
            doubts=("poor fit",) if is_poor else (),
            fixed_settings=tuple(name for name, setting in settings.items() if setting.low == setting.high),
        )
        vars(self).update(state)

    @property
    def rates(self) -> dict[str, float]:
        """The six best rates by name, per unit of time.

        Read ``status`` first: a rate that is not identified is only one of many that fit about as well.
        """
        return self.switch.rates

    @property
    def parameters(self) -> dict[str, float]:
        """The best value of each rate that was fitted, by name."""
        return {name: value for name, value in self.rates.items() if name in self.intervals}

    @cached_property
    def _workings(self) -> Workings:
        if self._arguments is None:
            raise AnalyticError(
                "this fit was stored by release 0.4 or earlier, without its data: fit them again"
            )
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # they were given the first time
            return pkgutil.resolve_name("analytic:fit")(**self._arguments)._workings

    def _find_region(self) -> Region:
        if self._workings.region is None:
            raise AnalyticError("counts alone do not fix the time unit: fix k1 to get intervals")
        return self._workings.region

    @property
    def status(self) -> dict[str, str]:
        """For each rate: "fixed", "identified", "lower bound", "upper bound" or "not identified"."""
        return {
            name: status_of(*self.intervals[name]) if name in self.intervals else "fixed"
            for name in Rates._fields
        }

    @property
    def finding(self) -> str:
        """The result in a few words. It is "evidence of control" only if the likely rivals were ruled out."""
        if not self.converged:
            return "did not converge"
        if self.doubts:
            return self.doubts[0]
        test = self.control_test
        if test is None:
            return "control was not tested"
        if test.p_value > _LEVEL:
            return "too few replicates to test control" if _is_at_floor(test) else "no evidence of control"
        if not _is_regular(self, test):
            return "not one switch with constant rates"
        if self.synchrony <= _LEVEL:
            return "cells may flip together"
        if CALLS in self.assumptions:
            return "control, or a reporter that lags"
        return "control, or cells that flip together" if math.isnan(self.synchrony) else "evidence of control"

    def __repr__(self) -> str:
        title = f"Fit to {self.fitted}" if self.fitted else "Fit"
        ending = "converged" if self.converged else "DID NOT CONVERGE"
        return "\n".join([f"{title} ({ending})", *switch_summary(self, unit="").lines()])


def _rate_rows(fit: Fit) -> list[ParameterRow]:
    caveat = f" ({fit.caveat})" if fit.caveat else ""
    rows = []
    for name, status in fit.status.items():
        estimate = f"{fit.rates[name]:.4g}"
        if status not in ("identified", "fixed"):
            # With no time unit nothing is identified, but the ratios to k1 are still the result.
            estimate = "-" if fit.profiles else f"({estimate})"
        is_bounded = status not in ("fixed", "not identified")
        interval = interval_in_words(*fit.intervals[name]) + caveat if is_bounded else status
        rows.append(ParameterRow(name, estimate, interval, _RATES[name]))
    if fit.product:
        interval = interval_in_words(fit.product.low, fit.product.high) + caveat
        meaning = "the strength of control; only the product is identified"
        rows.append(ParameterRow("k2 * k3_on", f"{fit.product.value:.4g}", interval, meaning))
    return rows


def _setting_row(fit: Fit, name: str) -> ParameterRow:
    setting = fit.instrument[name]
    estimate = f"{setting.value:.4g}"
    if name in fit.fixed_settings:
        return ParameterRow(name, estimate, "fixed", MEANINGS[name])
    lowest = -math.inf if name.startswith(("signal", "growth")) else 0.0
    if status_of(setting.low, setting.high, lowest) != "identified":
        estimate = "-"
    return ParameterRow(name, estimate, interval_in_words(setting.low, setting.high, lowest), MEANINGS[name])


def _is_at_floor(test: ControlTest) -> bool:
    return test.p_value == 1 / (len(test.replicates) + 1)


def _is_regular(fit: Fit, test: ControlTest) -> bool:
    """Whether differences between cells are ruled out.

    If other data add to the ratio, leaning is not enough.
    """
    is_alone = not (fit.observations.get("counts") or fit.observations.get("plating"))
    return test.shape in ("regular", "both") or (
        is_alone and test.shape == "neither" and test.regularity > _LEANING
    )


def _clock_sentence(fit: Fit) -> str:
    if not math.isnan(fit.synchrony):
        return f"The cells are not seen to flip together in clock time (p = {fit.synchrony:.2g})."
    return (
        "Cells that follow an inducer would give the same shape. That was not tested: it needs tracks of "
        f"{FEWEST_CELLS} or more cells at the same times."
    )


def _control_sentence(fit: Fit) -> str:
    test = fit.control_test
    if test is None:
        return "Orientational control was not tested."
    at_floor = _is_at_floor(test)
    p = f"p = {test.p_value:.3g}"
    is_doubted = bool(fit.doubts) or not fit.converged
    if test.p_value > _LEVEL:
        if at_floor:
            return f"{len(test.replicates)} replicates are too few to reject anything at the 5% level ({p})."
        sentence = f"No evidence that the recombinase controls its own switch ({p})."
        sentence += " Constant rates of flipping are not rejected."
        if is_doubted:
            return f"{sentence} But in view of the warning, control could be hidden."
        return f"{sentence} That does not rule control out. Fix k3_on and k3_off at 0 for those rates."
    if at_floor:
        p += ", the smallest possible here"
    rejected = f"Constant rates of flipping (k3 = 0) are rejected ({p})"
    if is_doubted:
        return f"{rejected}. But in view of the warning, this does not show control."
    if not _is_regular(fit, test):
        reason = {"": _NO_STAYS, "variable": _SHAPES["variable"]}.get(test.shape, _NOT_REGULAR)
        return f"{rejected}. {reason}"
    if fit.synchrony <= _LEVEL:
        return (
            f"{rejected}. But the cells show signs of flipping together in clock time (p = "
            f"{fit.synchrony:.2g}), as they would if they follow an inducer, so this does not show control."
        )
    sentences = [
        f"{rejected}, as they would be if the recombinase controls its own switch.",
        _SHAPES[test.shape],
        _clock_sentence(fit),
    ]
    if CALLS in fit.assumptions:
        sentences.append(_LAG)
    return " ".join(sentences)


def _answer_interval(fit: Fit, name: str, scale: float = 1.0, unit: str = "") -> str:
    """In brackets, or nothing if there is none."""
    low, high = fit.answer_intervals.get(name, (0, 0))
    if not low < high:
        return ""
    caveat = f"; {fit.caveat}" if fit.caveat else ""
    return f" ({100 * fit.level:g}% interval {scale * low:.3g} to {scale * high:.3g}{unit}{caveat})"


def _headline(fit: Fit, unit: str) -> list[str]:
    units = f"{unit}s" if unit in ("generation", "frame") else unit or "time units"
    lines = []
    for state, other in (("on", "off"), ("off", "on")):
        name = f"mean_{state}"
        if name in fit.answer:
            stay = fit.answer[name]
            lines.append(
                f"Cells stay {state} for {stay:.3g} {units} on average{_answer_interval(fit, name)}, so they "
                f"turn {other} at a rate of {1 / stay:.3g} per {unit or 'time unit'}."
            )
        elif fit.answer or (fit.profiles and not fit.doubts):
            lines.append(f"These data do not pin down how long cells stay {state}.")
    if "fraction_on" in fit.answer:
        has_selection = GROWTH in fit.instrument and fit.instrument[GROWTH].value != 0
        caveat = ", if on and off cells grow equally fast" if has_selection else ""
        interval = _answer_interval(fit, "fraction_on", 100, "%")
        lines.append(
            f"In the long run, {100 * fit.answer['fraction_on']:.3g}% of cells are on{interval}{caveat}."
        )
    return lines


def _answer(fit: Fit, unit: str) -> list[str]:
    """What a biologist asks first."""
    lines = warnings_among(fit.notes)
    if fit.converged and "poor fit" not in fit.doubts:
        lines += _headline(fit, unit)
    miscalled = [fit.instrument[name].value for name in MISCALLS if name in fit.instrument]
    if len(miscalled) == 2 and any(miscalled):
        on, off = miscalled
        lines.append(
            f"About {on:.2%} of on frames and {off:.2%} of off frames are miscalled, which is allowed for."
        )
    return [*lines, _control_sentence(fit)]


def switch_summary(fit: Fit, unit: str) -> FitSummary:
    meaning = f"meaning; rates are per {unit}" if unit else "meaning"
    heading = ParameterRow("rate", "estimate", f"{100 * fit.level:g}% interval", meaning)
    settings = [_setting_row(fit, name) for name in fit.instrument]
    of_control = ""
    if fit.control_test:
        of_control = (
            f"Test of control: likelihood ratio {fit.control_test.statistic:.2f}, with "
            f"{len(fit.control_test.replicates)} bootstrap replicates."
        )
    details = details_of(fit, of_control)
    return FitSummary(_answer(fit, unit), [heading, *_rate_rows(fit), *settings], details)


def plating_shares(fit: Fit, start: str, times: Floats) -> Floats:
    """The share on at those times, in a culture that starts "on" or "off"."""
    table = {"start": start, "time": times, "on": 0 * times + (start == "on"), "total": 1}
    cultures = Plating.of(table, fit.instrument)
    values = {GROWTH: 0.0} | {name: setting.value for name, setting in fit.instrument.items()}
    searched = {name: setting.searched(values[name]) for name, setting in cultures.settings.items()}
    return cultures.chance(Rates(**fit.rates), searched)


def calls_by_age(fit: Fit, tracks: pd.DataFrame) -> list[Floats]:
    """For runs called on and then off, by their length: how many ended, and how many should have."""
    miscalls = {name: fit.instrument[name].value for name in MISCALLS if name in fit.instrument}
    changes = Tracks.of(tracks, fit.frame).changes_by_age(Rates(**fit.rates), miscalls)
    return [np.array(by_length[:2]) for by_length in changes]


def tables_of(fit: Fit) -> dict[str, pd.DataFrame]:
    """Its data by kind, as the command reads them from files."""
    data = fit._workings.data
    assert fit._arguments
    return data.tables(fit._arguments["tracks"])
