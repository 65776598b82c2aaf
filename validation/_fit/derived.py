"""What follows from a fit, with its interval: a formula of the parameters, or a prediction."""

import math
import re
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

import analytic
import fim_model
from analytic._internal import Estimate, PredictedMean, Rates, Region, one_thread
from fim_model._internal import COMPARISONS, Tree, draws_in, in_python, names, parsed, substitute, uses

from .._errors import InputError
from .._exact import value_of
from .likelihoods import advice_on_states
from .result import ModelFit, origin_of
from .settings import TimeAndConditions, settings_of
from .setup import FitSetup, effort_of

EitherFit = analytic.Fit | ModelFit

# With none of these in it, a formula of positive values is never negative.
_SIGNED = ("-", "neg", "log", "log10", "sin", "cos", "tan", "acosh")
_CONDITIONS = (*COMPARISONS, "and", "or", "not")
_LABELLED = re.compile(r"\w+\[[^\]]*\]")


def _parsed_formula(text: object) -> Tree:
    """It may have names such as ``kon[wild type]``, which no model's formula can."""
    if not isinstance(text, str):
        raise InputError(f"a formula is text, such as 'kr / koff'; not {text!r}")
    stand_ins = {name: f"labelled_{place}_" for place, name in enumerate(_LABELLED.findall(text))}
    plain = _LABELLED.sub(lambda match: stand_ins[match[0]], text)
    tree = parsed(f"the formula {text!r}", in_python(plain))
    if any(draws_in(tree)):
        raise InputError(f"the formula {text!r} has a random draw")
    return substitute(tree, {stand_in: name for name, stand_in in stand_ins.items()})


def _range_of(tree: Tree, constants: Mapping[str, float]) -> tuple[float, float]:
    """What an open end stands for."""
    if isinstance(tree, tuple) and tree[0] in _CONDITIONS:
        return 0.0, 1.0
    has_negative = any(constants.get(name, 0) < 0 for name in names(tree))
    return -math.inf if has_negative or uses(tree, _SIGNED) else 0.0, math.inf


def _warn_of_doubts(fit: EitherFit) -> None:
    if fit.doubts:
        warnings.warn(
            f"this rests on a fit with a warning ({fit.doubts[0]}), so do not rely on it", stacklevel=4
        )


def _constants_of(fit: EitherFit, values: Mapping[str, float]) -> dict[str, float]:
    """All that a formula may read. A parameter that has a value for each label has none of its own."""
    if isinstance(fit, ModelFit):
        setup, _ = origin_of(fit)
        return setup.shared_constants(values)
    rates = {name: values[name] for name in Rates._fields}
    is_tied = fit.rates["k4_on"] == fit.rates["k4_off"]
    return rates | {"k4": rates["k4_on"]} if is_tied else rates


def estimate_of(fit: EitherFit, region: Region, formula: str) -> Estimate:
    tree = _parsed_formula(formula)
    at_best = _constants_of(fit, region.best)
    unknown = names(tree) - at_best.keys()
    if unknown:
        raise InputError(f"the formula {formula!r} can use {', '.join(at_best)}; but not {min(unknown)!r}")
    value = value_of(tree, at_best)
    if not math.isfinite(value):
        raise InputError(f"the formula {formula!r} is {value} at the best values")
    _warn_of_doubts(fit)
    if isinstance(tree, str) and tree in fit.intervals:
        return Estimate(value, *fit.intervals[tree])
    with one_thread():
        ends = region.interval(
            lambda values: value_of(tree, _constants_of(fit, values)), _range_of(tree, at_best)
        )
    return Estimate(value, *ends)


def estimates_from(fit: EitherFit, formulas: list[str]) -> dict[str, Estimate]:
    return {formula: estimate_of(fit, fit._region, formula) for formula in formulas}


def _switch_setup(fit: analytic.Fit, setting: TimeAndConditions) -> FitSetup:
    start = dict(setting.labels).get("start")
    if start not in ("on", "off") and (start or setting.time < math.inf):
        raise InputError("for the switch at a time, say how it starts, as in conditions={'start': 'on'}")
    rates: dict[str, Any] = fit.rates
    return FitSetup(fim_model.FimSwitch(**rates, state=start or "on"), ["k1"], mentioned=setting.conditions)


def _usual_conditions(fit: EitherFit, given: Mapping[str, object]) -> dict[str, object]:
    """Those that all the cells that were fitted had. One in which they differed must be given."""
    if not isinstance(fit, ModelFit):
        return {}
    histories = [cells.history for cells in origin_of(fit)[1].cells]
    seen: dict[str, set[object]] = {}
    for history in histories:
        for name, value in (*history.conditions.items(), *history.labels):
            seen.setdefault(name, set()).add(value)
    for name in seen.keys() - given.keys():
        if len(seen[name]) > 1:
            raise InputError(f"the cells that were fitted differ in {name}, so give it among the conditions")
    return {name: values.pop() for name, values in seen.items() if name not in given}


def _prediction(
    fit: EitherFit, region: Region, formula: str, setting: TimeAndConditions
) -> tuple[float, float, float]:
    setup = origin_of(fit)[0] if isinstance(fit, ModelFit) else _switch_setup(fit, setting)
    observation = setup.model.observation("the prediction", formula, setup.added)
    if observation.noise or observation.covariates:
        unusable = min(observation.covariates, default=observation.noise)
        raise InputError(
            f"a prediction can use {', '.join(setup.model.visible)} and parameters; not {unusable!r}"
        )
    setup.require_known(setting)

    def in_model(values: Mapping[str, float]) -> dict[str, float]:
        return dict(values) if isinstance(fit, ModelFit) else {name: values[name] for name in Rates._fields}

    with advice_on_states():
        mean = PredictedMean(setup.one_cell([observation], setting), in_model(region.best), effort_of(None))
    limits = _range_of(_parsed_formula(formula), setup.model.constants({}))
    low, high = region.interval(lambda values: mean(in_model(values)), limits)
    return mean.at_best, min(low, mean.at_best), max(high, mean.at_best)


def predicted(
    fit: EitherFit, region: Region, formula: str, times: object, conditions: Mapping[str, object] | None
) -> pd.DataFrame:
    labelled = set(origin_of(fit)[0].per.values()) if isinstance(fit, ModelFit) else {"start"}
    given = {} if conditions is None else conditions
    if isinstance(given, Mapping):
        given = {**given, **_usual_conditions(fit, given)}
    settings, varied = settings_of(times, given, labelled, is_sorted=False)
    _warn_of_doubts(fit)
    with one_thread():
        rows = [(*setting.key(varied), *_prediction(fit, region, formula, setting)) for setting in settings]
    return pd.DataFrame(rows, columns=[*varied, "time", "estimate", "low", "high"])
