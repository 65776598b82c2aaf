"""A network as plain data, and everything that can be asked of its master equation."""

import copy
import math
import pickle
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import AnalyticError
from .._machine import cores
from .._rates import checked_count, non_negative
from .network import (
    Age,
    Blueprint,
    Condition,
    Definition,
    Formula,
    Timeline,
    as_condition,
    checked_initial,
    checked_parameters,
)
from .questions import Question, SharedStates, at_times, in_long_run_at, in_steady_state, warn_of_doubts
from .results import NetworkDistribution, Sensitivities, TimeCourse, start_from
from .time import (
    LOWEST_FLOOR,
    ROUNDING,
    TOLERANCE,
    Evolution,
    Limits,
    NoSlope,
    Progress,
    Start,
    affordable_states,
    silence,
)
from .waits import FirstPassage

if TYPE_CHECKING:
    import pandas as pd

MOST_STATES = 5_000_000
_LOOSEST_TOLERANCE = 0.1

# Other counts by name, or an earlier result.
GivenStart = Mapping[str, int] | NetworkDistribution | None


def _unfinished(progress: Progress, stage: str, done: float) -> None:
    progress(stage, done if stage == "Solved" else min(done, 0.99))


class MasterEquation:
    """The exact distribution of any small reaction network. It finds the states that it needs by itself.

    A formula is a number, or a function of the counts by name, such as ``lambda x: x["k"] * x["A"]``. It
    reads parameters in the same way, and a propensity may read ``x["time"]``. It is quickest if it uses
    only arithmetic, ``np.where`` and NumPy's ufuncs, which take many states at once.
    ``validation.master_equation`` makes all this from a model or a file.

    Args:
        initial: The starting count of each species, by name.
        reactions: A list of pairs, or a dict of them by name. Each is the change in the counts, such as
            ``{"A": -2, "B": 1}``, and the formula for the propensity, per unit of time.
        parameters: Numbers by name, which ``with_parameters`` can change.
        events: Dicts in order of ``time``. From then on there may be other ``reactions`` or ``derived``, and
            ``set`` gives formulas for new counts. They may come from an endless iterable.
        derived: Formulas by name, whose moments the results have as well. They may use ``x["time"]``.
        max_states: More than this many are refused. It is lowered to what free memory allows.
        threads: By default, one for each core. Only large networks use more than one.
        progress: A function that is called with the name of a stage, and the fraction of it that is done.

    >>> pairs = ({"A": -2}, lambda x: x["A"] * (x["A"] - 1))
    >>> equation = MasterEquation(initial={"A": 0}, reactions=[({"A": 1}, 10), pairs])
    >>> round(equation.steady_state().means["A"], 4)
    2.3729
    """

    def __init__(
        self,
        initial: Mapping[str, int],
        reactions: Any,
        *,
        events: Iterable[Mapping[str, Any]] = (),
        derived: Mapping[str, Any] | None = None,
        max_states: int = MOST_STATES,
        threads: int | None = None,
        progress: Progress | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> None:
        values = checked_parameters({} if parameters is None else parameters)
        definition = Definition(initial, reactions, events, {} if derived is None else derived, values)
        self._set_up(definition, max_states, threads, progress)

    def _set_up(
        self, definition: Definition, max_states: int, threads: int | None, progress: Progress | None
    ) -> None:
        self._progress = partial(_unfinished, progress or silence)
        self._threads = checked_count("threads", cores() if threads is None else threads)
        self._max_states = checked_count("max_states", max_states)
        if not (self._threads and 0 < self._max_states < 2**30):
            raise AnalyticError("threads and max_states must be at least 1, and max_states below a billion")
        self._blueprint = Blueprint(definition)
        # For the equations that ``with_parameters`` makes from this one. Only they are ``_in_family``.
        self._family_states = SharedStates()
        self._in_family = False
        self._question(None, TOLERANCE).begin()  # a fault at the very start is reported at once

    def __getstate__(self) -> dict[str, Any]:
        """Only the arguments that make it are stored, so that later releases can open it."""
        import cloudpickle

        return {
            "format": 1,
            "arguments": cloudpickle.dumps(self._arguments() | {"max_states": self._max_states}),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **pickle.loads(state["arguments"]))

    def __copy__(self) -> Self:
        """A copy shares the states of its family, which a pickle leaves out."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    # A model's equation replaces the methods from here to ``_without_drawn_start``.

    def _arguments(self) -> dict[str, Any]:
        names = ("initial", "reactions", "events", "derived", "parameters")
        return {name: getattr(self._blueprint.definition, name) for name in names}

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, by name."""
        return dict(self._blueprint.definition.parameters)

    def _value_of(self, name: str) -> float:
        """It is an error if that is no parameter that can be changed."""
        if name not in self.parameters:
            raise AnalyticError(
                f"{name!r} is not a parameter; there are {', '.join(self.parameters) or 'none'}"
            )
        return self.parameters[name]

    def _with_values(self, values: Mapping[str, float]) -> Self:
        return self._redefined(replace(self._blueprint.definition, parameters={**self.parameters, **values}))

    def _with_counts(self, counts: Mapping[str, int]) -> Self:
        definition = self._blueprint.definition
        return self._redefined(replace(definition, initial={**definition.initial, **counts}))

    def _without_drawn_start(self) -> Self:
        return self

    def _redefined(self, definition: Definition) -> Self:
        changed = copy.copy(self)
        changed._blueprint = Blueprint(definition)
        return changed

    def with_parameters(self, /, **values: float) -> Self:
        """The same network with other ``values`` of its parameters. This equation stays as it is.

        Equations that are made in this way share one set of states, which grows only if too much would be
        lost from it. So they need not find their states again, and their results are smooth in the
        parameters.
        """
        values = checked_parameters(values)
        for name in values:
            self._value_of(name)
        changed = self._with_values(values)
        changed._in_family = True
        return changed

    def _limits(self, tolerance: float) -> Limits:
        if not LOWEST_FLOOR <= non_negative("tolerance", tolerance) <= _LOOSEST_TOLERANCE:
            raise AnalyticError(
                f"tolerance must be between {LOWEST_FLOOR:g} and {_LOOSEST_TOLERANCE:g}, not {tolerance}"
            )
        states = min(self._max_states, affordable_states(self._blueprint.kinetics))
        limits = Limits(float(tolerance), states, self._threads, self._progress)
        if tolerance < ROUNDING:
            return replace(limits, tolerance=TOLERANCE, floor=float(tolerance))
        return limits

    def _twins(self, name: str, nudge: float) -> list[Timeline]:
        value = self._value_of(name)
        try:
            twins = [self._with_values({name: value * math.exp(side * nudge)})._blueprint for side in (-1, 1)]
        except AnalyticError as error:
            raise NoSlope(
                name, "a slightly different value is not allowed, as when it gives a count"
            ) from error
        if any(twin.definition.initial != self._blueprint.definition.initial for twin in twins):
            raise NoSlope(name, "it decides a starting count")
        return [Timeline(twin) for twin in twins]

    def _checked_counts(self, start: Any) -> dict[str, int]:
        if not hasattr(start, "items"):
            raise AnalyticError(f"start must be a dict of counts or a NetworkDistribution, not {start!r:.80}")
        counts = dict(start.items())
        initial = self._blueprint.definition.initial
        unknown = sorted(counts.keys() - initial.keys(), key=str)
        if unknown:
            raise AnalyticError(f"start names {unknown[0]!r}, which is not a species")
        checked_initial({**initial, **counts})
        return counts

    def _question(self, start: GivenStart, tolerance: float, varied: Sequence[str] = ()) -> Question:
        if isinstance(start, NetworkDistribution):
            equation = self._without_drawn_start()
            first = start_from(start, equation._blueprint)
        else:
            equation = self if start is None else self._with_counts(self._checked_counts(start))
            first = Start.at(equation._blueprint.start)
        limits = self._limits(tolerance)
        shared = self._family_states if self._in_family and limits.floor is None else None
        return Question(Timeline(equation._blueprint), first, limits, equation._twins, varied, shared)

    def transient(self, t: ArrayLike, *, tolerance: float = TOLERANCE, start: Any = None) -> Any:
        """The distribution at a finite time, or at several.

        Args:
            t: One time, or a list of them. An event at that very time has happened.
            tolerance: The most probability that may be lost. With a tiny one, such as 1e-60, every
                probability that is far above it is right to about six digits.
            start: Other counts to start from, by name; or a ``NetworkDistribution``, such as a steady state.

        Returns:
            A ``NetworkDistribution``, or for a list of times a ``TimeCourse`` of them. A network that needs
            too many states, or explodes, raises ``ValueError`` with the species that is growing.
        """
        laws = [solution.distribution for solution in at_times(self._question(start, tolerance), t)]
        return TimeCourse(laws) if np.ndim(t) else laws[0]

    def steady_state(
        self, *, tolerance: float = TOLERANCE, start: Any = None, age: Age | None = None
    ) -> NetworkDistribution:
        """The distribution at long times. If the network can end up in several ways, it depends on the start.

        For a lineage or a population, the result leaves out any rule whose value depends on the age.

        Args:
            tolerance: The error to aim for, summed over all probabilities.
            start: As for ``transient``.
            age: For a model whose cells divide at a fixed period: the time since division; or "lineage" for
                all ages alike; or "population" for the ages in a growing culture, where more cells are young.

        Returns:
            A ``NetworkDistribution``. If a far mode could have been missed there is a warning, and the result
            has ``doubts``. A network that has no steady state raises ``ValueError``.
        """
        question = self._question(start, tolerance)
        law = in_steady_state(question).distribution if age is None else in_long_run_at(question, age)
        warn_of_doubts("the steady state" if age is None else "the long run", law.doubts)
        return law

    def _with_slopes(
        self, times: list[Any], parameters: Sequence[str] | None, tolerance: float, start: GivenStart
    ) -> list[Sensitivities]:
        """At the times that are numbers, and then in the steady state for each that is None."""
        varied = list(self.parameters if parameters is None else parameters)
        if isinstance(parameters, str):
            varied = [parameters]
        if not varied or len(set(varied)) < len(varied):
            raise AnalyticError("name at least one parameter, and each only once")
        question = self._question(start, tolerance, varied)
        finite = [time for time in times if time is not None]
        solutions = at_times(question, finite) if finite or not times else []
        if len(finite) < len(times):
            steady = in_steady_state(question)
            warn_of_doubts("the steady state", steady.distribution.doubts)
            solutions += [steady] * (len(times) - len(finite))
        return solutions

    def sensitivities(
        self,
        t: float | None = None,
        parameters: Sequence[str] | None = None,
        *,
        tolerance: float = TOLERANCE,
        start: Any = None,
    ) -> Sensitivities:
        """The derivatives of the distribution in the logarithms of some parameters.

        Args:
            t: The time, or None for the steady state.
            parameters: Their names. By default, all. One that sets a count, or at which a propensity jumps,
                has no derivative and raises ``ValueError``.
            tolerance: The most probability that may be lost.
            start: As for ``transient``. It is taken not to depend on the parameters.

        Returns:
            ``Sensitivities``, with ``means``, ``variances`` and ``marginal(name)``.
        """
        if t is not None and np.ndim(t):
            raise AnalyticError("t must be one time, or None for the steady state")
        return self._with_slopes([t], parameters, tolerance, start)[0]

    def information(
        self,
        times: Any = None,
        parameters: Sequence[str] | None = None,
        *,
        observed: Sequence[str] | None = None,
        tolerance: float = TOLERANCE,
        start: Any = None,
    ) -> "pd.DataFrame":
        """Fisher's information on the logarithms of some parameters, from one cell at each of the times.

        Args:
            times: One time or a list of them, where None is the steady state. Each has a different cell.
            parameters: Their names. By default, all.
            observed: The species that are counted together in each cell. By default, all.
            tolerance: The most probability that may be lost.
            start: As for ``transient``. It is taken not to depend on the parameters.

        Returns:
            A DataFrame with a row and a column for each parameter. With ``n`` cells at each time, the inverse
            of ``n`` times this is the least covariance that estimates of the logarithms can have.
        """
        listed = list(times) if np.ndim(times) else [times]
        solutions = self._with_slopes(listed, parameters, tolerance, start)
        return sum(solution.information(observed) for solution in solutions)

    def first_passage(
        self, until: str | Condition, *, tolerance: float = TOLERANCE, start: Any = None
    ) -> FirstPassage:
        """The time from the start until a condition first holds.

        Args:
            until: The condition, as text such as ``"S_on == 0"``, or as a function of the counts.
            tolerance: The most probability that may be lost. Less is lost where a small probability needs it.
            start: As for ``transient``.

        Returns:
            A ``FirstPassage``, with ``mean()``, ``cdf(t)``, ``ppf(q)`` and the other calls of a ``FlipTime``.
        """
        condition = Formula("the condition", as_condition(until, self._blueprint.definition.read_condition))
        question = self._question(start, tolerance)
        timeline = replace(question.timeline, until=condition)
        begin = partial(Evolution, timeline, question.start)
        begin(question.limits)  # a fault in the condition is reported at once
        recipe = self, until, tolerance, dict(start.items()) if hasattr(start, "items") else start
        return FirstPassage(begin, question.limits, lambda: timeline.blueprint.is_endless, recipe)

    def __repr__(self) -> str:
        kinetics = self._blueprint.kinetics
        start = dict(zip(kinetics.visible_species, self._blueprint.start[0], strict=False))
        lines = [f"MasterEquation({len(start)} species, {len(kinetics.names)} reactions)"]
        for title, values in (("start", start), ("parameters", self.parameters)):
            listed = ", ".join(f"{name}={value:g}" for name, value in values.items())
            if listed:
                lines.append(f"  {title:<12}{shorten(listed, 200, placeholder=' ...')}")
        return "\n".join(lines)
