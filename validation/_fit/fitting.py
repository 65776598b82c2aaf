"""Any small model fitted to single cells by maximum likelihood."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from analytic._internal import (
    Effort,
    Maximum,
    NetworkSearch,
    aic,
    checked,
    one_thread,
    predictions,
)
from fim_model._internal import whole

from .._progress import ProgressLines
from .likelihoods import CellData, cell_data, doubts_about, left_out_of, log_likelihood, require_usable
from .result import ModelFit
from .setup import MOST_STATES, FitSetup, GivenModel, effort_of, reach_of
from .wording import (
    assumptions,
    data_in_words,
    left_out_notes,
    misfit_warnings,
    notes_on_division,
    notes_on_intervals,
    notes_on_rivals,
    why_not_converged,
)
from .workers import shared

_MOST_STARTS = 1000


def _result(setup: FitSetup, data: CellData, maximum: Maximum, level: float, effort: Effort) -> ModelFit:
    """It is checked on fresh states, which may be more than those that the search ended on."""
    best = maximum.best
    states = max(4 * maximum.search_effort.states, MOST_STATES)
    effort = replace(effort, states=states, seconds=4 * effort.seconds)
    for cells in data.cells:
        cells.evaluator.forget()
    goodness, outliers = checked(data.cells, best.values, effort, list(setup.start))
    histograms = predictions(data.cells, best.values, effort)
    afresh, _ = log_likelihood(data.cells, best.values, (), effort)
    notes = misfit_warnings(goodness, outliers)
    notes += [f"Warning: the long run is in doubt: {doubt}." for doubt in doubts_about(data.cells)]
    failure = why_not_converged(maximum, afresh)
    if failure:
        warnings.warn(failure, RuntimeWarning, stacklevel=3)
        notes.insert(0, failure)
        maximum = replace(maximum, profiles={}, rivals=[])
    return ModelFit(
        parameters=dict(best.values),
        intervals=maximum.intervals,
        level=level,
        combinations=maximum.combinations(reach_of(level)),
        log_likelihood=afresh,
        aic=aic(afresh, len(setup.start)),
        converged=not failure,
        goodness=goodness,
        outliers=outliers,
        predictions=histograms,
        profiles={name: profile.table() for name, profile in maximum.profiles.items()},
        fitted=data_in_words(data.cells),
        assumptions=(*assumptions(setup, data.cells), *data.assumptions),
        notes=(
            *notes,
            *notes_on_rivals(maximum),
            *notes_on_division(setup, data.cells),
            *notes_on_intervals(maximum),
            *left_out_notes(left_out_of(setup, data.cells)),
        ),
        _setup=setup,
        _problem=replace(maximum.problem, effort=maximum.search_effort, curvature=None),
        _plausible=tuple(
            (point.log_likelihood, dict(point.values)) for point in [*maximum.plausible, *maximum.rivals]
        ),
    )


def fit(
    model: GivenModel,
    *,
    snapshots: Any = None,
    tracks: Any = None,
    free: Sequence[str] | Mapping[str, float],
    observe: Mapping[str, str] | None = None,
    before: Mapping[str, float | str] | None = None,
    fixed: Mapping[str, float] | None = None,
    weights: str | None = None,
    age: float | str | None = None,
    max_states: int | None = None,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    level: float = 0.95,
    starts: int = 4,
    intervals: bool = True,
    seed: int = 1,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[str, float], None] | None = None,
    per: Mapping[str, str] | None = None,
    varies: Mapping[str, str] | None = None,
    **reading: Any,
) -> ModelFit:
    """Fit a model to single-cell data by maximum likelihood, with its exact distributions.

    One solution may take about a minute. An interval may use 4 times as many states as the best fit needs,
    unless ``max_states`` is given. The result says if it met such a limit.

    Args:
        model: A ``gillespy2.Model`` or a file. It is left as it is.
        snapshots: As for ``likelihood``.
        tracks: As for ``likelihood``.
        free: As for ``likelihood``.
        observe: As for ``likelihood``.
        before: As for ``likelihood``.
        fixed: As for ``likelihood``.
        weights: As for ``likelihood``.
        age: As for ``likelihood``.
        max_states: The most states. By default, the search may use 20 times as many as its start needs.
        bounds: ``(low, high)`` for some free parameters. By default, each is sought within a factor of 1,000
            of its start.
        level: The confidence level of the intervals.
        starts: The number of starting points. The first is the one given, and the others are within a factor
            of ten of it. With more than one, it also starts from the best values with two of them exchanged.
        intervals: Whether to find the intervals, which take most of the time.
        seed: The seed of the other starting points.
        workers: The number of processes. By default, one for each core if the fit is long enough to gain.
        client: A Dask client or a scheduler's address, to do the work there. The numbers are the same.
        progress: A function, called with the name of each stage and the fraction of it that is done.
            By default, a line goes to standard error now and then, if the work takes over two seconds.
        per: As for ``likelihood``.
        varies: As for ``likelihood``.
        reading: As for ``likelihood``.

    Returns:
        A ``ModelFit``, with the parameters, their intervals, and whether the data identify each.

    >>> from fim_model import FimSwitch
    >>> always_on = FimSwitch(k1=1, k2=2, k3_on=0, k4=0, state="on")
    >>> result = fit(always_on, snapshots={"R1": [3, 4, 8]}, free=["k2"])
    >>> round(result.parameters["k2"], 2), result.status["k2"]
    (5.0, 'identified')
    """
    reach = reach_of(level)
    starts = whole("starts", starts, 1, _MOST_STARTS)
    seed = whole("seed", seed, 0, 2**63)
    setup = FitSetup(model, free, observe, before, fixed, age, per, varies)
    data = cell_data(setup, snapshots, tracks, {"weights": weights, **reading})
    parameters = setup.parameters(bounds)
    most = effort_of(max_states)
    progress = progress or ProgressLines()
    with_progress = replace(most, progress=progress)
    with one_thread():
        require_usable(data.cells, setup.start, with_progress)
        search = NetworkSearch(data.cells, parameters, most, is_users_limit=bool(max_states), reach=reach)
        with shared(client, workers, search.expected_seconds(starts, intervals), progress) as pool:
            optima = search.optima(starts, seed, pool)
            if starts > 1:
                optima = search.with_mirrors(optima, pool)
            maximum = search.profiled(optima, seed, pool) if intervals else search.unprofiled(optima)
        return _result(setup, data, maximum, level, with_progress)
