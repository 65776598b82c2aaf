"""Two fits to the same data compared: by AIC and, if one is a special case of the other, by a test.

Chi-squared gives an answer at once. But the simpler model often lies on the boundary of the other, where the
likelihood ratio is not chi-squared. So in a bootstrap, data of the same design are simulated from the simpler
fit, and both models are fitted to each.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from analytic._internal import (
    Cells,
    CellTracks,
    NetworkProblem,
    bootstrap_test,
    ratio_in_replicate,
    unlabelled,
)
from fim_model._internal import whole

from .._errors import InputError
from .._progress import Update, showing_progress
from .result import ModelFit, origin_of
from .setup import FitSetup
from .workers import shared


class _Experiment(NamedTuple):
    """Snapshots or tracks, under one set of conditions."""

    kind: str
    conditions: tuple[tuple[str, float], ...]

    def __str__(self) -> str:
        values = " and ".join(f"{name} = {value:g}" for name, value in self.conditions)
        return f"{self.kind} with {values}" if values else self.kind


def _by_experiment(problem: NetworkProblem) -> dict[_Experiment, list[Cells]]:
    """Cells with different labels belong to one experiment, since only one fit may read those."""
    experiments = defaultdict(list)
    for cells in problem.cells:
        experiments[_Experiment(cells.kind, tuple(sorted(cells.history.conditions.items())))].append(cells)
    return experiments


def _columns(cells: Cells) -> list[str]:
    return [observation.column for observation in cells.observations]


def _continuous_columns(cells: Cells) -> set[str]:
    """Those whose likelihood is a density, which cannot be compared with a probability."""
    return {observation.column for observation in cells.observations if observation.is_continuous}


def _tally(cells: Cells) -> Counter[bytes]:
    """How many cells have each record: the times at which a cell was seen, with its values at each."""
    rows = np.column_stack([cells.time, cells.seen[:, np.argsort(_columns(cells))]])
    # Equal values must have equal bytes, and both zero and NaN can have either sign.
    rows[rows == 0] = 0
    rows[np.isnan(rows)] = np.nan
    if isinstance(cells, CellTracks):
        tracks = np.split(rows, np.flatnonzero(np.diff(cells.cell)) + 1)
        return Counter(track.tobytes() for track in tracks)
    tally: Counter[bytes] = Counter()
    for row, weight in zip(rows, cells.weight, strict=True):
        tally[row.tobytes()] += int(weight)
    return tally


def _difference(first: NetworkProblem, second: NetworkProblem) -> str | None:
    in_first = _by_experiment(first)
    in_second = _by_experiment(second)
    if unshared := in_first.keys() ^ in_second.keys():
        return f"only one of them has {min(unshared)}"
    for experiment, groups in in_first.items():
        others = in_second[experiment]
        if columns := set(_columns(groups[0])) ^ set(_columns(others[0])):
            return f"only one of them has the column {min(columns)}"
        if columns := _continuous_columns(groups[0]) ^ _continuous_columns(others[0]):
            return f"only one of them takes {min(columns)} as a count"
        size, other_size = (sum(cells.size for cells in each) for each in (groups, others))
        if size != other_size:
            return f"their {experiment} have {size:,} and {other_size:,} cells"
        if sum(map(_tally, groups), Counter[bytes]()) != sum(map(_tally, others), Counter[bytes]()):
            return f"their {experiment} have different times or values"
    return None


def require_same_data(first: NetworkProblem, second: NetworkProblem) -> None:
    if difference := _difference(first, second):
        raise InputError(f"both fits must be to the same data, but {difference}")


def _in_order_of(problem: NetworkProblem, other: NetworkProblem) -> NetworkProblem:
    """The problem with its conditions and columns in the order of another that has the same data."""
    experiments = _by_experiment(problem)
    reordered = []
    for experiment, others in _by_experiment(other).items():
        for cells in experiments[experiment]:
            places = [_columns(cells).index(column) for column in _columns(others[0])]
            observations = [cells.observations[place] for place in places]
            reordered.append(replace(cells, observations=observations, seen=cells.seen[:, places]))
    return replace(problem, cells=reordered)


def _parted_alike(fit: ModelFit, simpler: ModelFit) -> tuple[NetworkProblem, NetworkProblem]:
    """The problems of both, with the cells parted by the first's labels, and in the simpler's order.

    Data that are simulated from the simpler can then be given to the first place by place.
    """
    full_setup, full = origin_of(fit)
    null_setup, null = origin_of(simpler)
    unread = set(null_setup.column_names.required) - set(full_setup.column_names.required)
    if unread:
        raise InputError(
            f"only the simpler fit reads the column {min(unread)}, so it is no special case of the other"
        )
    full = _in_order_of(full, null)
    groups = [
        replace(
            cells,
            model=null_setup.model,
            observations=[null_setup.observation(column) for column in _columns(cells)],
            history=null_setup.history(dict(cells.history.conditions), cells.history.labels),
        )
        for cells in full.cells
    ]
    return full, replace(null, cells=groups)


REPLICATES = 99
_MOST_REPLICATES = 100_000
# About the gradients that one replicate takes.
_PER_REPLICATE = 60
_LEVEL = 0.05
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
            With no replicates it is the chi-squared one, which is approximate.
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
        preferred = "the fuller model" if gain > 0 else "the simpler model"
        if abs(gain) < _CLEAR:
            preferred = "neither model"
        lines = [
            *self.notes,
            f"AIC prefers {preferred}: {self.aic[0]:.2f}, against {self.aic[1]:.2f} for the simpler.",
        ]
        method = f"{len(self.replicates)} replicates" if self.replicates else "approximate, by chi-squared"
        test = f"likelihood ratio {self.statistic:.2f}, p = {self.p_value:.3g}, {method}"
        if math.isnan(self.p_value):
            lines.append(
                "No test was made." if self.nested else "The models are not nested, so there is no test."
            )
        elif self.p_value <= _LEVEL:
            lines.append(
                f"The simpler model is rejected ({test}). That does not show that the other is right."
            )
        elif self.replicates and self.p_value == 1 / (len(self.replicates) + 1):
            lines.append(f"There are too few replicates to reject anything at the 5% level ({test}).")
        else:
            lines.append(f"The simpler model is not rejected ({test}). That does not show that it is right.")
        return "\n".join(lines)


def _structure(setup: FitSetup) -> tuple[object, ...]:
    network = setup.model.process.network
    reactions = [(reaction.law, network.change(reaction)) for reaction in network.reactions]
    return reactions, network.species, network.events, setup.observations, setup.before, setup.age


def _values_in_simpler(fit: ModelFit, simpler: ModelFit) -> dict[str, float]:
    """Those that it gives the first fit's parameters. What only says how a parameter varies is taken as 0."""
    full, _ = origin_of(fit)
    null, _ = origin_of(simpler)
    known = null.model.constants({**simpler.parameters, **null.fixed_by_label})
    known = dict.fromkeys(full.model.variation.reads - null.model.variation.reads, 0.0) | known
    values = {name: known.get(name, known.get(unlabelled(name))) for name in fit.parameters}
    return {name: value for name, value in values.items() if value is not None}


def _is_nested(fit: ModelFit, simpler: ModelFit) -> bool:
    """The same model, with some of the first fit's free parameters fixed, or the same in all cells."""
    full, _ = origin_of(fit)
    null, _ = origin_of(simpler)
    values = _values_in_simpler(fit, simpler)
    is_special = (
        len(simpler.parameters) < len(fit.parameters) == len(values)
        and set(map(unlabelled, simpler.parameters)) <= set(map(unlabelled, fit.parameters))
        and null.per.items() <= full.per.items()
        and full.fixed_by_label.items() <= null.fixed_by_label.items()
        and null.model.variation.formulas.items() <= full.model.variation.formulas.items()
    )
    if not is_special or _structure(full) != _structure(null):
        return False
    in_null = null.model.constants(simpler.parameters)
    shared = {unlabelled(name): in_null.get(unlabelled(name), 0.0) for name in fit.parameters}
    in_full = full.model.constants(shared | values)
    return all(in_full.get(name) == value for name, value in in_null.items())


def _notes_on_chi_squared(fit: ModelFit, simpler: ModelFit) -> list[str]:
    """It supposes that the simpler model lies well inside the ranges of the other's parameters."""
    _, full = origin_of(fit)
    values = _values_in_simpler(fit, simpler)
    held = [name for name in fit.parameters if name not in simpler.parameters]
    at_bound = []
    for name in values.keys() & held:
        low, high = full.limits(name)
        if not low < values[name] < high:
            at_bound.append(f"{name} = {values[name]:g}")
    if at_bound:
        how_much = "about twice too large" if len(held) == 1 else "too large"
        return [
            f"With {' and '.join(sorted(at_bound))}, the simpler model lies on a bound. That makes the "
            f"chi-squared p-value too cautious: it is {how_much}. A bootstrap allows for that."
        ]
    if values.keys() >= set(held):
        return []
    return [
        "The simpler model is written differently. If it lies on a bound of the other, as a rate of 0 does, "
        "the chi-squared p-value is too cautious; if a parameter then has no effect, it may be too bold. A "
        "bootstrap allows for both."
    ]


@contextmanager
def _announcing(p_value: float, progress: Update | None) -> Iterator[Update]:
    """Progress that gives the approximate answer while the bootstrap runs. By default it is shown if slow."""
    answer = "" if math.isnan(p_value) else f" (by chi-squared, p is about {p_value:.2g})"
    with nullcontext(progress) if progress else showing_progress(quiet_seconds=2) as update:
        yield lambda stage, done: update(stage + answer, done)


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

    The order of the rows and columns does not matter, nor do the cells' ids, and a histogram is the same data
    as the cells that it counts.

    Args:
        fit: A ``ModelFit``.
        simpler: Another, with no more free parameters.
        bootstrap: The most replicates in the test. The default is 99, and it stops early once the result is
            clearly not significant. With 0 the answer comes at once, with the approximate p of chi-squared.
        nested: Whether the simpler model is a special case of the first. By default it is taken to be one if
            it has the same reactions, with some of the first's free parameters fixed, or with less of its
            ``per`` or ``varies``.
        seed: The seed of the replicates.
        workers: As for ``fit``.
        client: As for ``fit``.
        progress: As for ``fit``. By default, a slow bootstrap shows its progress and the approximate answer.

    Returns:
        A ``Comparison``.
    """
    if not (isinstance(fit, ModelFit) and isinstance(simpler, ModelFit)):
        raise InputError("compare takes two results of validation.fit")
    _, full = origin_of(fit)
    _, null = origin_of(simpler)
    require_same_data(full, null)
    if not (fit.converged and simpler.converged):
        raise InputError("a fit that did not converge cannot be compared")
    if len(simpler.parameters) > len(fit.parameters):
        raise InputError("the second fit must be the simpler one, but it has more free parameters")
    nested = _is_nested(fit, simpler) if nested is None else nested
    if bootstrap and not nested:
        raise InputError(
            "the bootstrap needs nested models. If the simpler one is a special case, pass nested=True"
        )
    most = whole("bootstrap", REPLICATES if bootstrap is None else bootstrap, 0, _MOST_REPLICATES)
    statistic = 2 * (fit.log_likelihood - simpler.log_likelihood)
    if nested and statistic < -1:
        raise InputError(
            "the simpler model fits better, so the other fit missed its maximum: give it other starts or "
            "bounds"
        )
    notes = []
    if "poor fit" in fit.doubts and "poor fit" in simpler.doubts:
        notes.append("Warning: both models fit poorly, so neither is shown to be right.")
    df = len(fit.parameters) - len(simpler.parameters)
    approximate = float(stats.chi2.sf(statistic, df)) if nested and df else math.nan
    if not (most and nested):
        if not math.isnan(approximate):
            notes += _notes_on_chi_squared(fit, simpler)
        return Comparison((fit.aic, simpler.aic), nested, statistic, approximate, (), tuple(notes))

    work = partial(ratio_in_replicate, *_parted_alike(fit, simpler), fit.parameters, simpler.parameters)
    seed = whole("seed", seed, 0, 2**63)
    seconds = min(most, 30) * _PER_REPLICATE * full.gradient_seconds(fit.parameters)
    with _announcing(approximate, progress) as update, shared(client, workers, seconds, update) as pool:
        ratios = pool.map(work, ([seed, replicate] for replicate in range(most)))
        p_value, replicates = bootstrap_test(max(statistic, 0.0), ratios, most, pool.progress)
    # However rare it is in the replicates, a negligible gain is no evidence.
    p_value = max(p_value, float(stats.chi2.sf(statistic, 1)) / 2)
    failed = replicates.count(math.inf)
    if failed:
        notes.append(f"{failed} replicates could not be fitted, and count in favour of the simpler model.")
    return Comparison((fit.aic, simpler.aic), nested, statistic, p_value, replicates, tuple(notes))
