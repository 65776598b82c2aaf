"""A network as plain data, and everything that can be asked of its master equation."""

import contextlib
import copy
import math
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import islice
from numbers import Real
from textwrap import shorten
from time import monotonic
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from _fim_host.machine import cores, free_memory

from .._errors import AnalyticError, TooManyStates
from .._rates import Floats, checked_count, checked_times, non_negative
from .long_run.cycles import Cycle, long_run_at
from .long_run.relaxation import relaxed, run_longer
from .long_run.steady_state import Answer, TooLargeToEliminate, steady_slopes, steady_state
from .network.conditions import ConditionReader, as_condition
from .network.formulas import Formula
from .network.kinetics import (
    HIDDEN,
    Kinetics,
    StateCounts,
    checked_events,
    checked_initial,
    with_derived,
    with_reactions,
)
from .results.distribution import NetworkDistribution, Origin, TimeCourse
from .results.sensitivities import Sensitivities
from .states.forecast import refuse_if_it_will_spread
from .states.rate_equations import refuse_if_too_wide
from .time.evolution import LOWEST_FLOOR, Evolution, Limits, Progress, Start
from .time.slopes import NUDGE, STEADY_NUDGE, NoSlope, Nudged, Variations
from .waits.passage import FirstPassage

if TYPE_CHECKING:
    import pandas as pd

MOST_STATES = 5_000_000
TOLERANCE = 1e-8
# A tolerance below the first of these is a floor for the tails, since it is below the rounding of the rest.
_ROUNDING, _LOOSEST = 1e-12, 0.1
# A set of states that is kept is found with this share of the tolerance, so that it serves nearby values too.
_KEPT_MARGIN = 1e-3
_ENDLESS_EVENTS = 3000
# The nominal seconds that each way to the steady state is first given.
_QUICK_ELIMINATION, _QUICK_FOLLOWING = 0.7, 10.0


def bytes_per_state(species: int, reactions: int) -> int:
    """The most that a calculation holds, which is while the set grows."""
    return 150 + 20 * species + 40 * reactions


@lru_cache(maxsize=1)
def _memory(second: int) -> int:
    """Finding the free memory takes as long as a small solution, so it is done once a second."""
    return free_memory()


def _long_run(evolution: Evolution, limits: Limits, is_kept: bool) -> Answer:
    """Elimination is quicker than following the process if few species are free, or if it is stiff."""
    answer = None
    for eliminating, following in ((_QUICK_ELIMINATION, _QUICK_FOLLOWING), (limits.eliminating, math.inf)):
        try:
            return steady_state(
                evolution.states, evolution.p, replace(limits, eliminating=eliminating), is_kept
            )
        except TooLargeToEliminate as refusal:
            seconds = min(following, 2 * refusal.seconds) if following < math.inf else following
        refuse_if_too_wide(evolution.states, evolution.p, math.inf, 1.0, limits.tolerance)
        refuse_if_it_will_spread(evolution.states, evolution.p, math.inf, limits.tolerance)
        answer = answer or relaxed(evolution, limits.tolerance, seconds)
        if answer and not answer.doubts:
            break
    assert answer
    return answer


def _checked_parameters(given: Any) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise AnalyticError(f"parameters must be a dict from names to numbers, not {given!r}")
    for name, value in given.items():
        if isinstance(value, bool) or not (
            isinstance(name, str) and isinstance(value, Real) and math.isfinite(value)
        ):
            raise AnalyticError(f"the parameter {name!r} must be a finite number, not {value!r}")
    return {name: float(value) for name, value in given.items()}


def _unfinished(progress: Progress, stage: str, done: float) -> None:
    progress(stage, done if stage == "Solved" else min(done, 0.99))


def _no_further(floor: float) -> NetworkDistribution:
    raise TooManyStates("the long run at an age is not solved for its far tails")


def _was_pickled(floor: float) -> Start:
    raise TooManyStates(
        "the start was pickled, so it cannot be solved further into its tails: solve it again"
    )


def warn_of_doubts(subject: str, doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(f"{subject} is in doubt: {doubt}", stacklevel=3)


def _silence(stage: str, done: float) -> None:
    """For when nobody asked for the progress."""


@dataclass(frozen=True)
class Definition:
    """A network as ``MasterEquation`` is given it."""

    initial: Mapping[str, int]
    reactions: Any
    events: Iterable[Mapping[str, Any]]
    derived: Mapping[str, Any]
    parameters: Mapping[str, float]
    read_condition: ConditionReader | None = None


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
        named = _checked_parameters({} if parameters is None else parameters)
        given = Definition(initial, reactions, events, {} if derived is None else derived, named)
        self._setup(given, max_states, threads, progress)

    def _setup(
        self, given: Definition, max_states: int, threads: int | None = None, progress: Progress | None = None
    ) -> None:
        self._progress = partial(_unfinished, progress or _silence)
        self._threads = checked_count("threads", cores() if threads is None else threads)
        self._most = checked_count("max_states", max_states)
        if not (self._threads and 0 < self._most < 2**30):
            raise AnalyticError("threads and max_states must be at least 1, and max_states below a billion")
        # The sets of states that this equation shares with those that ``with_parameters`` made, once it has.
        self._kept: dict[str, StateCounts] | None = None
        self._define(given)
        self._begin(self._kinetics, self._start, self._limits(TOLERANCE))

    def __getstate__(self) -> dict[str, Any]:
        """Only the arguments that make it are stored, so that later releases can open it."""
        import cloudpickle

        return {"format": 1, "arguments": cloudpickle.dumps(self._arguments() | {"max_states": self._most})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        type(self).__init__(self, **pickle.loads(state["arguments"]))

    def __copy__(self) -> Self:
        """A copy shares the states that are kept, which a pickle leaves out."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def _arguments(self) -> dict[str, Any]:
        names = ("initial", "reactions", "events", "derived", "parameters")
        return {name: getattr(self._definition, name) for name in names}

    def _define(self, given: Definition) -> None:
        species, counts = checked_initial(given.initial)
        for name in given.parameters.keys() & {*species, "time"}:
            raise AnalyticError(f"{name!r} is taken, and cannot be a parameter")
        if not isinstance(given.events, Iterable) or isinstance(given.events, Iterator | Mapping):
            raise AnalyticError(
                "events must be a list of dicts, or something else that can be read more than once"
            )
        kinetics = Kinetics(
            species,
            names=[],
            changes=np.empty((0, len(species)), np.int64),
            propensities=[],
            parameters=given.parameters,
            hidden=sum(name.startswith(HIDDEN) for name in species),
            read_condition=given.read_condition,
        )
        self._definition, self._start = given, Start(counts, np.ones(1))
        self._kinetics = with_reactions(with_derived(kinetics, given.derived), given.reactions)
        if isinstance(given.events, list | tuple):
            list(checked_events(given.events, self._kinetics))

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, by name."""
        return dict(self._definition.parameters)

    def _changed(self, values: Mapping[str, float]) -> Self:
        """A copy with those values, which a subclass may have to work more out from."""
        self._require_parameters(values)
        changed = copy.copy(self)
        changed._define(replace(self._definition, parameters={**self._definition.parameters, **values}))
        return changed

    def _value_of(self, name: str) -> float:
        return self._definition.parameters[name]

    def _require_parameters(self, names: Iterable[str]) -> None:
        for name in (name for name in names if name not in self.parameters):
            raise AnalyticError(
                f"{name!r} is not a parameter; there are {', '.join(self.parameters) or 'none'}"
            )

    def with_parameters(self, /, **values: float) -> Self:
        """The same network with other ``values`` of its parameters.

        Equations that are made in this way share one set of states, which grows only if too much would be
        lost from it. So they need not find their states again, and their results are smooth in the
        parameters.
        """
        self._kept = {} if self._kept is None else self._kept
        return self._changed(_checked_parameters(values))

    def _limits(self, tolerance: float) -> Limits:
        if not LOWEST_FLOOR <= non_negative("tolerance", tolerance) <= _LOOSEST:
            raise AnalyticError(
                f"tolerance must be between {LOWEST_FLOOR:g} and {_LOOSEST:g}, not {tolerance}"
            )
        affordable = _memory(int(monotonic())) // bytes_per_state(*self._kinetics.changes.shape[::-1])
        limits = Limits(float(tolerance), max(1, min(self._most, affordable)), self._threads, self._progress)
        return (
            limits if tolerance >= _ROUNDING else replace(limits, tolerance=TOLERANCE, floor=float(tolerance))
        )

    def _start_at(self, law: NetworkDistribution) -> Start:
        species, usual = self._kinetics.species, self._start.counts[0].tolist()
        if set(law.species) != {name for name in species if not name.startswith(HIDDEN)}:
            raise AnalyticError(
                f"start is a distribution of {', '.join(law.species)}, which are not these species"
            )
        columns = dict(zip(law.species, law.states.T, strict=True)) | getattr(law, "_hidden", {})
        if not columns.keys() <= set(species):
            raise AnalyticError(
                "start remembers what the events of its own equation have done, so it must come from this "
                "equation, or from one that with_parameters made from it"
            )
        counts = [columns.get(name, np.full(law.p.size, n)) for name, n in zip(species, usual, strict=True)]
        error = max(0.0, law.error - abs(1 - float(law.p.sum())))
        start = Start(np.column_stack(counts).astype(np.int32), law.p, error)
        if origin := law._origin:
            return replace(start, lost=origin.lost, again=lambda floor: self._start_at(origin.again(floor)))
        return replace(start, lost=law._lost, again=_was_pickled)

    def _started(self, start: Any) -> Self:
        """The same equation from the ``start`` that a caller gave."""
        if start is None:
            return self
        if isinstance(start, NetworkDistribution):
            started = copy.copy(self._without_drawn_start())
            started._start = self._start_at(start)
            return started
        if not hasattr(start, "items"):
            raise AnalyticError(f"start must be a dict of counts or a NetworkDistribution, not {start!r:.80}")
        counts = dict(start.items())
        unknown = sorted(counts.keys() - set(self._kinetics.species), key=str)
        if unknown:
            raise AnalyticError(f"start names {unknown[0]!r}, which is not a species")
        checked_initial({**self._definition.initial, **counts})
        return self._starting_from(counts)

    def _starting_from(self, counts: Mapping[str, int]) -> Self:
        changed = copy.copy(self)
        changed._define(replace(self._definition, initial={**self._definition.initial, **counts}))
        return changed

    def _without_drawn_start(self) -> Self:
        """Only a model can draw its start."""
        return self

    def _variations(self, names: Sequence[str], nudge: float) -> Variations:
        nudged = []
        for name in names:
            self._require_parameters([name])
            try:
                twins = [self._changed({name: self._value_of(name) * math.exp(x)}) for x in (-nudge, nudge)]
            except AnalyticError as error:
                raise NoSlope(name, "it cannot change by a little, as when it gives a count") from error
            if any(twin._definition.initial != self._definition.initial for twin in twins):
                raise NoSlope(name, "it decides a starting count")
            events = [checked_events(twin._definition.events, twin._kinetics) for twin in twins]
            nudged.append(Nudged(name, [twin._kinetics for twin in twins], events))
        return Variations(nudged, nudge)

    def _begin(
        self,
        kinetics: Kinetics,
        start: Start,
        limits: Limits,
        variations: Variations | None = None,
        more: StateCounts | None = None,
    ) -> Evolution:
        events = checked_events(self._definition.events, kinetics)
        evolution = Evolution(kinetics, start.within(limits).among(more), events, limits, variations)
        evolution.advance(0.0)
        return evolution

    def _has_endless_events(self) -> bool:
        events = self._definition.events
        return not isinstance(events, Sized) and any(islice(events, _ENDLESS_EVENTS, None))

    def _result(self, law: NetworkDistribution, slopes: Floats, evolution: Evolution) -> Sensitivities:
        """The slopes of the probabilities, with those of whatever is derived."""
        nudged, counts = evolution.variations.nudged, np.column_stack([law.states, *law._hidden.values()])
        derived = [
            [x.evaluate(list(x.derived.values()), counts, law.time) for x in own.kinetics] for own in nudged
        ]
        direct = {
            name: np.array(
                [(higher[k] - lower[k]) / (2 * evolution.variations.nudge) for lower, higher in derived]
            )
            for k, name in enumerate(law._derived if nudged else ())
        }
        return Sensitivities(law, [own.name for own in nudged], slopes, direct)

    def _follow(
        self,
        times: list[float],
        start: Start,
        limits: Limits,
        varied: Sequence[str],
        more: StateCounts | None = None,
    ) -> tuple[dict[float, Sensitivities], Evolution]:
        """``more`` are states that the set begins with, besides those of the start."""
        evolution = self._begin(self._kinetics, start, limits, self._variations(varied, NUDGE), more)
        found, room = {}, _memory(int(monotonic())) / 2
        evolution.allow(times[-1], limits.loss)
        for time in times:
            evolution.advance(time)
            states = evolution.states
            if (room := room - 8 * states.size * (1 + len(states.kinetics.derived)) * (1 + len(varied))) < 0:
                raise AnalyticError(
                    f"so many distributions of {states.size:,} states do not fit in memory: ask for fewer"
                )
            law = NetworkDistribution(
                states.kinetics, states.counts, evolution.p.copy(), time, evolution.error
            )
            lost = evolution.lost if limits.floor else max(evolution.error, evolution.lost)
            again = partial(self._again, time, start, limits)
            law._origin = Origin(lost, again)
            found[time] = self._result(law, evolution.slopes.copy(), evolution)
        return found, evolution

    def _again(self, time: float, start: Start, limits: Limits, floor: float) -> NetworkDistribution:
        limits = replace(limits.down_to(floor), grows=True, drops_states=True)
        found = (
            self._steady(start, limits)
            if time == math.inf
            else self._follow([time], start, limits, ())[0][time]
        )
        warn_of_doubts("the steady state", found.distribution.doubts)
        return found.distribution

    def _on_kept_states(
        self,
        kept: dict[str, StateCounts],
        times: list[float],
        start: Start,
        limits: Limits,
        varied: Sequence[str],
    ) -> dict[float, Sensitivities] | None:
        """They are added to if they lose too much. None if even that is not enough."""
        fixed = replace(
            limits, tolerance=min(limits.tolerance, TOLERANCE) / 2, drops_states=False, grows=False
        )
        finding = replace(fixed, tolerance=max(limits.tolerance * _KEPT_MARGIN, _ROUNDING), grows=True)
        for adds in (False, True)[0 if "transient" in kept else 1 :]:
            if adds:
                _, evolution = self._follow(times[-1:], start, finding, (), kept.get("transient"))
                kept["transient"] = evolution.states.counts
            found, evolution = self._follow(times, start, fixed, varied, kept["transient"])
            if evolution.lost - start.lost <= limits.tolerance:
                return found
        return None

    def _at_times(
        self, t: ArrayLike, start: Start, limits: Limits, varied: Sequence[str] = ()
    ) -> list[Sensitivities]:
        """On the kept states if there is a family of equations to share them, and on its own otherwise."""
        times, kept = checked_times(t), self._kept if limits.floor is None else None
        if times.ndim > 1 or not times.size:
            raise AnalyticError("t must be one time or a list of times")
        distinct, found = np.unique(times).tolist(), None
        if kept is not None:
            with contextlib.suppress(TooManyStates):  # the states of all the times together may be too many
                found = self._on_kept_states(kept, distinct, start, limits, varied)
        found = found or self._follow(distinct, start, limits, varied)[0]
        self._progress("Solved", 1.0)
        return [found[time] for time in times.ravel().tolist()]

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
        equation = self._started(start)
        solutions = equation._at_times(t, equation._start, self._limits(tolerance))
        laws = [solution.distribution for solution in solutions]
        return TimeCourse(laws) if np.ndim(t) else laws[0]

    def _steady(self, start: Start, limits: Limits, varied: Sequence[str] = ()) -> Sensitivities:
        if self._has_endless_events():
            raise AnalyticError(
                "its events seem to go on for ever, so there is no steady state. If its cells divide, give "
                "an age"
            )
        evolution = self._begin(self._kinetics, start, limits, self._variations(varied, STEADY_NUDGE))
        while evolution.next_event:
            run_longer(evolution, limits.loss)
        for r in evolution.states.kinetics.timed:
            name = evolution.states.kinetics.names[r]
            raise AnalyticError(
                f"the propensity of {name} keeps changing with time, so there is no steady state"
            )
        kept, slopes = self._kept if limits.floor is None else None, evolution.slopes
        first, is_kept = evolution.states, bool(kept and "steady" in kept)
        if kept and is_kept:
            evolution.take_in(kept["steady"])
        answer = _long_run(evolution, limits, is_kept)
        if kept is not None and answer.enough:
            kept["steady"] = answer.enough.counts
        states, support, error = answer.states, answer.weights > 0, answer.error + evolution.error
        law = NetworkDistribution(
            states.kinetics, states.counts[support], answer.weights[support], math.inf, error, answer.doubts
        )
        lost = evolution.lost + float(answer.weights[states.exits.state].sum())
        lost = lost if limits.floor or not lost else max(lost, error)
        law._origin = Origin(lost, partial(self._again, math.inf, start, limits))
        found = np.zeros((0, states.size))
        if varied:
            try:
                begun = states.values_from(evolution.states, evolution.p)
                found = steady_slopes(
                    answer, begun, states.values_from(first, slopes), limits, evolution.variations
                )
            except TooLargeToEliminate:
                raise AnalyticError(
                    "this network is too large for the slopes of its steady state: give a late time"
                ) from None
        self._progress("Solved", 1.0)
        return self._result(law, found[:, support], evolution)

    def _cycle(self) -> Cycle:
        raise AnalyticError("age is for a model whose cells divide: give that to validation.master_equation")

    def _at_age(self, age: Any, start: Start, limits: Limits) -> NetworkDistribution:
        """Of what is derived, a mixture of ages has only that which is the same at every age."""
        (cycle := self._cycle()).require_age(age)
        if limits.floor:
            raise AnalyticError(f"with an age, the tolerance must be at least {_ROUNDING:g}")
        found = long_run_at(
            self._begin(self._kinetics, start, replace(limits, drops_states=False)), cycle, age, limits
        )
        counts, p = found.counts[found.p > 0], found.p[found.p > 0]
        law, *others = (
            NetworkDistribution(own, counts, p, time, found.error, found.doubts)
            for own, time in found.moments
        )
        law.time, derived = math.inf, law._derived.items()
        law._derived = {
            x: own for x, own in derived if all(np.array_equal(own, y._derived[x], True) for y in others)
        }
        law._origin = Origin(max(found.error, _ROUNDING), _no_further)
        self._progress("Solved", 1.0)
        return law

    def steady_state(
        self, *, tolerance: float = TOLERANCE, start: Any = None, age: float | str | None = None
    ) -> NetworkDistribution:
        """The distribution at long times. If the network can end up in several ways, it depends on the start.

        Args:
            tolerance: The error to aim for, summed over all probabilities.
            start: As for ``transient``.
            age: For a model whose cells divide at a fixed period: the time since division; or "lineage" for
                all ages alike; or "population" for the ages in a growing culture, where more cells are young.

        Returns:
            A ``NetworkDistribution``. If a far mode could have been missed there is a warning, and the result
            has ``doubts``. A network that has no steady state raises ``ValueError``.
        """
        equation = self._started(start)
        limits = self._limits(tolerance)
        if age is not None:
            law = equation._at_age(age, equation._start, limits)
            warn_of_doubts("the long run", law.doubts)
            return law
        law = equation._steady(equation._start, limits).distribution
        warn_of_doubts("the steady state", law.doubts)
        return law

    def _varied(self, parameters: Sequence[str] | None) -> list[str]:
        names = (
            [parameters]
            if isinstance(parameters, str)
            else list(self.parameters if parameters is None else parameters)
        )
        if not names or len(set(names)) < len(names):
            raise AnalyticError("name at least one parameter, and each only once")
        return names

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
        return self._started(start)._with_slopes([t], self._varied(parameters), self._limits(tolerance))[0]

    def _with_slopes(self, times: list[Any], varied: list[str], limits: Limits) -> list[Sensitivities]:
        """At those times, and then in the steady state for each that is None."""
        finite = [time for time in times if time is not None]
        solutions = self._at_times(finite, self._start, limits, varied) if finite or not times else []
        if len(finite) < len(times):
            steady = self._steady(self._start, limits, varied)
            warn_of_doubts("the steady state", steady.distribution.doubts)
            solutions += [steady] * (len(times) - len(finite))
        return solutions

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
        varied = self._varied(parameters)
        solutions = self._started(start)._with_slopes(listed, varied, self._limits(tolerance))
        return sum(solution.information(observed) for solution in solutions)

    def first_passage(
        self, until: str | Callable[[Any], Any], *, tolerance: float = TOLERANCE, start: Any = None
    ) -> FirstPassage:
        """The time from the start until a condition first holds.

        Args:
            until: The condition, as text such as ``"S_on == 0"``, or as a function of the counts.
            tolerance: The most probability that may be lost. Less is lost where a small probability needs it.
            start: As for ``transient``.

        Returns:
            A ``FirstPassage``, with ``mean()``, ``cdf(t)``, ``ppf(q)`` and the other calls of a ``FlipTime``.
        """
        condition = as_condition(until, self._kinetics.read_condition)
        equation = self._started(start)
        kinetics = replace(equation._kinetics, until=Formula("the condition", condition))
        begin = partial(equation._begin, kinetics, equation._start)
        limits = self._limits(tolerance)
        begin(limits)
        start = dict(start.items()) if hasattr(start, "items") else start
        return FirstPassage(begin, limits, self._has_endless_events, (self, until, tolerance, start))

    def __repr__(self) -> str:
        species, reactions = len(self._kinetics.species) - self._kinetics.hidden, len(self._kinetics.names)
        lists = {
            "start": dict(zip(self._kinetics.species[:species], self._start.counts[0], strict=False)),
            "parameters": self.parameters,
        }
        lines = [
            f"  {title:<12}"
            + shorten(", ".join(f"{x}={value:g}" for x, value in own.items()), 200, placeholder=" ...")
            for title, own in lists.items()
            if own
        ]
        return "\n".join([f"MasterEquation({species} species, {reactions} reactions)", *lines])
