"""Planning snapshots before they are taken, at the model's own values."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from analytic._internal import (
    Estimate,
    Observation,
    ParameterRow,
    Rehearsal,
    interval_in_words,
    one_thread,
    table_lines,
)
from fim_model._internal import whole

from .._errors import InputError
from .._progress import ProgressLines
from .likelihoods import advice_on_states, require_use_of_history
from .settings import TimeAndConditions, settings_of
from .setup import FitSetup, GivenModel, effort_of, reach_of
from .wording import left_out_notes

# Beyond this standard error of a logarithm, the likelihood is far from normal.
_ROUGH = 0.3
# A name that no condition can have.
_CELLS = "number of cells"


def _sample_in_words(sample: dict[Any, Any]) -> str:
    cells = sample.pop(_CELLS)
    time = sample.pop("time")
    words = f"{cells:,} in the steady state" if time == math.inf else f"{cells:,} at t = {time:g}"
    conditions = [f"{name} = {x if isinstance(x, str) else format(x, 'g')}" for name, x in sample.items()]
    return f"{words} with {' and '.join(conditions)}" if conditions else words


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """The result of ``design``. It holds if the model and its values are about right.

    Attributes:
        cells: A Series of the cells to measure at each time, where infinity is the steady state. With
            ``conditions``, its index has a level for each of those before the time.
        parameters: The values that were assumed for the free parameters.
        errors: The standard error of each one's logarithm with those cells. It is infinite for one whose
            interval would be open.
        intervals: ``(low, high)`` that each should get.
        even_errors: The errors if the cells were shared evenly among all the times and conditions.
        combinations: The ``value``, ``low`` and ``high`` of each product or ratio that can be found though
            its factors cannot, by its formula.
        information: A DataFrame of Fisher's information on the logarithms, from all those cells.
        level: The confidence level of the intervals.
        left_out: The species that were left out of the calculation, since they cannot affect what is seen.
        rivals: Any other values of the parameters that would fit these cells about as well.
    """

    cells: pd.Series
    parameters: dict[str, float]
    errors: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    even_errors: dict[str, float]
    combinations: dict[str, Estimate]
    information: pd.DataFrame
    level: float
    left_out: tuple[str, ...] = ()
    rivals: tuple[dict[str, float], ...] = ()

    @property
    def not_identified(self) -> list[str]:
        """The parameters that these cells would leave with an open interval, even if shared at their best."""
        return [name for name, error in self.even_errors.items() if error == math.inf]

    def _even_interval(self, name: str) -> str:
        """It rests on the information alone, so it is given only where that is a good guide."""
        if self.cells.max() - self.cells.min() <= 1:  # the plan itself is even
            return interval_in_words(*self.intervals[name])
        error = self.even_errors[name]
        if self.rivals or max(error, self.errors[name]) > _ROUGH:
            return "-"
        factor = math.exp(reach_of(self.level) * error)
        return interval_in_words(self.parameters[name] / factor, self.parameters[name] * factor)

    def _rows(self) -> list[ParameterRow]:
        expected = f"expected {100 * self.level:g}% interval"
        rows = [ParameterRow("parameter", "value", expected, "with equal cells at every time")]
        for name, value in self.parameters.items():
            interval = interval_in_words(*self.intervals[name])
            rows.append(ParameterRow(name, f"{value:.4g}", interval, self._even_interval(name)))
        for name, estimate in self.combinations.items():
            interval = interval_in_words(estimate.low, estimate.high)
            rows.append(ParameterRow(name, f"{estimate.value:.4g}", interval, ""))
        return rows

    def __repr__(self) -> str:
        chosen = self.cells[self.cells > 0].reset_index(name=_CELLS).to_dict("records")
        lines = [f"Measure {self.cells.sum():,} cells: {', '.join(map(_sample_in_words, chosen))}."]
        if self.not_identified:
            instead = f" It can find {' and '.join(self.combinations)}." if self.combinations else ""
            lines.append(f"This experiment cannot find {', '.join(self.not_identified)}.{instead}")
        for rival in self.rivals:
            values = ", ".join(f"{name} = {value:.4g}" for name, value in rival.items())
            lines.append(f"It cannot tell your values from {values}, so the intervals cover both.")
        lines += ["", *table_lines(self._rows()), ""]
        rough = [name for name, error in self.errors.items() if _ROUGH < error < math.inf]
        if rough:
            lines.append(
                f"The prediction is rough for {', '.join(rough)}: so wide an interval may come out open."
            )
        lines += left_out_notes(self.left_out)
        lines.append(
            "This assumes that the model and these values are right. Not looked at: other times and "
            "conditions, and whether a wrong model would be noticed. To notice one, keep some cells for the "
            "other times and conditions."
        )
        return "\n".join(lines)


def _observations(setup: FitSetup, observed: Sequence[str] | None) -> list[Observation]:
    counted = [observed] if isinstance(observed, str) else list(observed or ())
    columns = list(dict.fromkeys([*counted, *setup.observe]))
    if not columns or not set(columns) <= set(setup.visible):
        raise InputError(f"observed must name at least one of {', '.join(setup.visible)}, and nothing else")
    return [setup.observation(column) for column in columns]


def _take_settings(setup: FitSetup, candidates: list[TimeAndConditions]) -> None:
    """They stand for the table that a fit would be given."""
    names = setup.column_names
    first = candidates[0]
    missing = set(names.required) - first.conditions.keys() - dict(first.labels).keys()
    if missing:
        raise InputError(
            f"per or observe uses {min(missing)!r}, which is not in the model. Give its values among the "
            "conditions, or give it a start among the free parameters"
        )
    labels = {
        column: sorted({dict(setting.labels)[column] for setting in candidates}) for column in names.labelled
    }
    setup.take_labels(labels)
    setup.require_not_free(first.conditions, "among the conditions")
    setup.require_known(first, names.covariates)
    require_use_of_history(setup, np.array([setting.time for setting in candidates]))


def design(
    model: GivenModel,
    *,
    free: Sequence[str] | Mapping[str, float],
    times: Any,
    cells: int,
    observed: Sequence[str] | None = None,
    observe: Mapping[str, str] | None = None,
    before: Mapping[str, float | str] | None = None,
    fixed: Mapping[str, float] | None = None,
    age: float | str | None = None,
    max_states: int | None = None,
    target: str | None = None,
    level: float = 0.95,
    progress: Callable[[str, float], None] | None = None,
    conditions: Mapping[str, Any] | None = None,
    per: Mapping[str, str] | None = None,
    varies: Mapping[str, str] | None = None,
) -> Design:
    """Plan snapshots: when to take them, how tight each interval will be, and what cannot be found at all.

    Args:
        model: A ``gillespy2.Model`` or a file, with your best guess at its values.
        free: The parameters that you will fit, as for ``likelihood``.
        times: The times that you could measure at, up to 200, with None for the steady state.
        cells: The number of cells in all.
        observed: The species that are counted exactly, together in each cell.
        observe: Anything else that is seen in each cell, as for ``likelihood``.
        before: As for ``likelihood``.
        fixed: As for ``likelihood``.
        age: As for ``likelihood``.
        max_states: As for ``likelihood``.
        target: One free parameter whose interval is to be as tight as possible. By default, the joint region
            of all of them is made as small as possible.
        level: The confidence level of the intervals.
        progress: As for ``fit``.
        conditions: The values that you could give some parameters, such as ``{"IPTG": [0, 30, 300]}``; the
            labels of each column of ``per``; and the values of any other column that ``observe`` reads. The
            cells are shared among all their combinations with the times.
        per: As for ``likelihood``. To assume another value for one label, give it a start or fix it.
        varies: As for ``likelihood``.

    Returns:
        A ``Design``.

    >>> from fim_model import FimSwitch
    >>> always_on = FimSwitch(k1=1, k2=4, k3_on=0, k4=0, state="on")
    >>> plan = design(always_on, free=["k2"], observed=["R1"], times=[1, None], cells=100)
    >>> plan.cells.tolist(), round(plan.errors["k2"], 3)
    ([0, 100], 0.05)
    """
    reach = reach_of(level)
    cells = whole("cells", cells, 1, 10**9)
    conditions = {} if conditions is None else conditions
    labelled = [str(column).strip() for column in per.values()] if isinstance(per, Mapping) else []
    candidates, _ = settings_of(times, conditions, labelled, is_sorted=True)
    setup = FitSetup(model, free, observe, before, fixed, age, per, varies, mentioned=conditions)
    _take_settings(setup, candidates)
    names = list(setup.start)
    seen = _observations(setup, observed)
    if target is not None and target not in names:
        raise InputError(f"target must be one of the free parameters, {', '.join(names)}; not {target!r}")
    effort = replace(effort_of(max_states), progress=progress or ProgressLines())
    planned = [setup.one_cell(seen, setting) for setting in candidates]
    with one_thread(), advice_on_states():
        rehearsal = Rehearsal(
            planned, setup.parameters(bounds=None), effort, is_users_limit=bool(max_states), reach=reach
        )
        even_errors = rehearsal.even_errors(cells)
        if target is not None and even_errors[target] == math.inf:
            raise InputError(
                f"the target {target} cannot be found at these times. Leave out target to see what can"
            )
        forecast = rehearsal.forecast(rehearsal.best_shares(cells, target))
        left_open = set(forecast.open)
        if left_open and target is not None:  # they may only have been given up for the target's sake
            left_open &= set(rehearsal.forecast(rehearsal.best_shares(cells, target=None)).open)
    keys = [setting.key(list(conditions)) for setting in candidates]
    index = pd.MultiIndex.from_tuples(keys, names=[*conditions, "time"])
    return Design(
        cells=pd.Series(
            forecast.shares, index if conditions else index.get_level_values("time"), name="cells"
        ),
        parameters=setup.start,
        errors=forecast.errors,
        intervals=forecast.intervals,
        even_errors=even_errors | dict.fromkeys(left_open, math.inf),
        combinations=forecast.combinations,
        information=pd.DataFrame(forecast.information, names, names),
        level=level,
        left_out=tuple(setup.model.left_out(seen)),
        rivals=forecast.rivals,
    )
