"""A network as plain data, and everything that can be asked of its master equation."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from _fim_host.machine import cores, free_memory

from .._rates import checked_count, checked_times, non_negative
from .distribution import NetworkDistribution, TimeCourse
from .evolution import Evolution, Limits, Progress
from .kinetics import Formula, Kinetics, checked_events, checked_initial, checked_kinetics, with_derived
from .long_run import Answer, TooLargeToEliminate, steady_state
from .passage import FirstPassage
from .rate_equations import refuse_if_too_wide
from .relaxation import relaxed, run_longer

MOST_STATES = 5_000_000
TOLERANCE = 1e-8
_TOLERANCES = (1e-12, 0.1)
_ENDLESS_EVENTS = 3000
# The nominal seconds that each way to the steady state is first given.
_QUICK_ELIMINATION, _QUICK_FOLLOWING = 0.7, 10.0


def bytes_per_state(species: int, reactions: int) -> int:
    """The most that a calculation holds, which is while the set grows."""
    return 150 + 20 * species + 40 * reactions


def _long_run(evolution: Evolution, limits: Limits) -> Answer:
    """Elimination is quicker than following the process if few species are free, or if it is stiff."""
    answer = None
    for eliminating, following in ((_QUICK_ELIMINATION, _QUICK_FOLLOWING), (limits.eliminating, math.inf)):
        with contextlib.suppress(TooLargeToEliminate):
            return steady_state(evolution.states, evolution.p, replace(limits, eliminating=eliminating))
        refuse_if_too_wide(evolution.states, evolution.p, math.inf, 1.0, limits.tolerance)
        answer = answer or relaxed(evolution, limits.tolerance, following)
        if answer and not answer.doubts:
            break
    assert answer
    return answer


class MasterEquation:
    """The exact distribution of any small reaction network. It finds the states that it needs by itself.

    A formula is a number, or a function of the counts by name, such as ``lambda x: 2 * x["A"]``. It is
    quickest if it also works on NumPy arrays. ``validation.master_equation`` makes all this from a model or a
    file.

    Args:
        initial: The starting count of each species, by name.
        reactions: A list of pairs, or a dict of them by name. Each is the change in the counts, such as
            ``{"A": -2, "B": 1}``, and the formula for the propensity, per unit of time.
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
    ) -> None:
        species, self._start = checked_initial(initial)
        self._kinetics = with_derived(
            checked_kinetics(species, reactions), {} if derived is None else derived
        )
        if not isinstance(events, Iterable) or isinstance(events, Iterator | Mapping):
            raise ValueError(
                "events must be a list of dicts, or something else that can be read more than once"
            )
        self._events, self._progress = events, progress or (lambda stage, done: None)
        self._threads = checked_count("threads", cores() if threads is None else threads)
        self._most = checked_count("max_states", max_states)
        if not (self._threads and 0 < self._most < 2**30):
            raise ValueError("threads and max_states must be at least 1, and max_states below a billion")
        if isinstance(events, list | tuple):
            list(checked_events(events, self._kinetics))
        self._begin(self._kinetics, self._limits(TOLERANCE))

    def _limits(self, tolerance: float) -> Limits:
        if not _TOLERANCES[0] <= non_negative("tolerance", tolerance) <= _TOLERANCES[1]:
            raise ValueError(
                f"tolerance must be between {_TOLERANCES[0]:g} and {_TOLERANCES[1]:g}, not {tolerance}"
            )
        affordable = free_memory() // bytes_per_state(*self._kinetics.changes.shape[::-1])
        return Limits(float(tolerance), min(self._most, affordable), self._threads, self._progress)

    def _begin(self, kinetics: Kinetics, limits: Limits) -> Evolution:
        evolution = Evolution(kinetics, self._start, checked_events(self._events, kinetics), limits)
        evolution.advance(0.0)
        return evolution

    def _has_endless_events(self) -> bool:
        return not isinstance(self._events, Sized) and any(islice(self._events, _ENDLESS_EVENTS, None))

    def transient(self, t: ArrayLike, *, tolerance: float = TOLERANCE) -> Any:
        """The distribution at a finite time, or at several.

        Args:
            t: One time, or a list of them. An event at that very time has happened.
            tolerance: The most probability that may be lost.

        Returns:
            A ``NetworkDistribution``, or for a list of times a ``TimeCourse`` of them. A network that needs
            too many states, or explodes, raises ``ValueError`` with the species that is growing.
        """
        times, limits = checked_times(t), self._limits(tolerance)
        if times.ndim > 1 or not times.size:
            raise ValueError("t must be one time or a list of times")
        evolution, laws, room = self._begin(self._kinetics, limits), {}, free_memory() / 2
        evolution.allow(float(times.max()), limits.tolerance)
        for time in np.unique(times).tolist():
            evolution.advance(time)
            states = evolution.states
            if (room := room - states.size * (8 + 8 * len(states.kinetics.derived))) < 0:
                raise ValueError(
                    f"so many distributions of {states.size:,} states do not fit in memory: ask for fewer"
                )
            laws[time] = NetworkDistribution(
                states.kinetics, states.counts, evolution.p.copy(), time, evolution.error
            )
        return TimeCourse(laws[time] for time in times.tolist()) if times.ndim else laws[float(times)]

    def steady_state(self, *, tolerance: float = TOLERANCE) -> NetworkDistribution:
        """The distribution at long times. If the network can end up in several ways, it depends on the start.

        Args:
            tolerance: The error to aim for, summed over all probabilities.

        Returns:
            A ``NetworkDistribution``. If a far mode could have been missed there is a warning, and the result
            has ``doubts``. A network that has no steady state raises ``ValueError``.
        """
        limits = self._limits(tolerance)
        if self._has_endless_events():
            raise ValueError("its events seem to go on for ever, so there is no steady state")
        evolution = self._begin(self._kinetics, limits)
        while evolution.next_event:
            run_longer(evolution, limits.tolerance)
        answer = _long_run(evolution, limits)
        states, held, error = answer.states, answer.weights > 0, answer.error + evolution.error
        law = NetworkDistribution(
            states.kinetics, states.counts[held], answer.weights[held], math.inf, error, answer.doubts
        )
        for doubt in law.doubts:
            warnings.warn(f"the steady state is in doubt: {doubt}", stacklevel=2)
        return law

    def first_passage(self, until: Callable[[Any], Any], *, tolerance: float = TOLERANCE) -> FirstPassage:
        """The time from the start until a condition first holds.

        Args:
            until: The condition, as a function of the counts, such as ``lambda x: x["S_on"] == 0``.
            tolerance: The most probability that may be lost.

        Returns:
            A ``FirstPassage``, with ``mean()``, ``sf(t)``, ``cdf(t)`` and ``pdf(t)``.
        """
        if not callable(until):
            raise ValueError(
                f"until must be a function of the counts, such as lambda x: x['A'] > 9, not {until!r}"
            )
        kinetics, limits = (
            replace(self._kinetics, until=Formula("the condition", until)),
            self._limits(tolerance),
        )
        self._begin(kinetics, limits)
        return FirstPassage(partial(self._begin, kinetics), limits, self._has_endless_events)

    def __repr__(self) -> str:
        kinetics = self._kinetics
        return f"MasterEquation({len(kinetics.species)} species, {len(kinetics.names)} reactions)"
