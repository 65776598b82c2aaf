"""A network's reactions and events, checked, and their propensities in many states at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, Protocol

import numpy as np
import scipy
from numpy.typing import NDArray

from ..._errors import AnalyticError, Unsolvable
from ..._rates import Floats, Integers, checked_count, non_negative
from .conditions import ConditionReader
from .formulas import Amounts, Formula

# A row for each state, and a column for each species.
StateCounts = NDArray[np.int32]
Flags = NDArray[np.bool_]
LARGEST_NETWORK_COUNT = 2**30
_EVENT_KEYS = ("time", "reactions", "set", "derived")
# The name of a hidden species starts with this, and so does the key under which an event gives a new
# ``Triggers``.
HIDDEN = "#"
# The key under which an event gives a ``Jump``.
JUMP = "#jump"


class Triggers(Protocol):
    """Events that counts trigger."""

    def __call__(self, counts: Integers, is_strict: bool) -> Integers:
        """The counts after the events. Where one fails they are -1, or if it ``is_strict`` an error."""

    def leaves_alone(self, counts: Integers) -> Flags:
        """In which of those states nothing would change. This is far quicker to find."""


class Jump(Protocol):
    """An event that sets counts at random. Two that have the same ``meaning`` do the same."""

    meaning: object

    def __call__(
        self, counts: StateCounts, vectors: Floats, negligible: float, merged: Any
    ) -> tuple[StateCounts, Floats]:
        """The states afterwards, and the vectors on them. ``merged`` adds up those of equal states."""


_NOTHING = Formula("nothing", 0)


@dataclass(frozen=True, eq=False)
class Kinetics:
    """``changes`` has a row for each reaction. Nothing happens in a state where ``until`` holds.

    The reactions that are ``timed`` change with time, and ``rates`` gives their highest at the ``times``.
    ``triggers`` carries out the events that counts trigger. What those must remember is kept in the last
    species, which are ``hidden``.
    """

    species: tuple[str, ...]
    names: list[str]
    changes: Integers
    propensities: list[Formula]
    derived: dict[str, Formula] = field(default_factory=dict)
    until: Formula | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    timed: tuple[int, ...] = ()
    times: Floats = field(default_factory=lambda: np.zeros(1))
    triggers: Triggers | None = None
    hidden: int = 0
    read_condition: ConditionReader | None = None

    def amounts(self, counts: NDArray[Any]) -> Amounts:
        """The counts are given as floats, whose products do not overflow."""
        columns = np.array(counts.T, dtype=float, order="C")
        columns.flags.writeable = False
        values = dict(zip(self.species, columns, strict=True))
        return Amounts(values | dict(self.parameters), self.species, self.derived)

    def evaluate(self, formulas: list[Formula], counts: NDArray[Any], time: float | None = None) -> Floats:
        """By formula and state."""
        amounts, values = self.amounts(counts), np.empty((len(formulas), len(counts)))
        amounts.update({} if time is None else {"time": time})
        with np.errstate(all="ignore"):
            for row, formula in zip(values, formulas, strict=True) if len(counts) else ():
                row[:] = formula.values(amounts)
        return values

    def during(self, times: Floats) -> "Kinetics":
        return replace(self, times=times) if self.timed else self

    def timed_rates(self, counts: NDArray[Any], times: Floats) -> Floats:
        """By time, timed reaction and state."""
        amounts, values = self.amounts(counts), np.empty((times.size, len(self.timed), len(counts)))
        with np.errstate(all="ignore"):
            for k, r in enumerate(self.timed) if len(counts) else ():
                self.propensities[r].values_at(amounts, times, values[:, k])
        return values if self.until is None else np.where(self.is_target(counts), 0.0, values)

    def after(self, counts: NDArray[Any], reaction: Any) -> Integers:
        """Where each of those states is taken by its reaction, and by the events that this triggers."""
        moved = counts + self.changes[reaction]
        return moved if self.triggers is None else self.triggers(moved, False)

    def is_target(self, counts: NDArray[Any]) -> Flags:
        return (
            np.zeros(len(counts), bool) if self.until is None else self.evaluate([self.until], counts)[0] > 0
        )

    def rates(self, counts: NDArray[Any]) -> Floats:
        """By reaction and state."""
        if not self.timed:
            rates = self.evaluate(self.propensities, counts)
        else:
            rates = self.evaluate(
                [_NOTHING if r in self.timed else x for r, x in enumerate(self.propensities)], counts
            )
            timed = self.timed_rates(counts, self.times)
            rates[list(self.timed)] = np.where((timed < 0).any(axis=0), timed.min(axis=0), timed.max(axis=0))
        return rates if self.until is None else np.where(self.is_target(counts), 0.0, rates)

    def faults(self, counts: NDArray[Any], rates: Floats) -> Flags:
        """By reaction and state: where a propensity is no rate, or would make a count negative."""
        return ~((rates >= 0) & (rates < np.inf)) | ((rates > 0) & self.lacks_molecules(counts))

    def lacks_molecules(self, counts: NDArray[Any]) -> Flags:
        """By reaction and state."""
        lacks = np.zeros((len(self.changes), len(counts)), bool)
        for reactions, species, needed in self._needs:
            lacks[reactions] |= counts.T[species] < needed[:, None]
        return lacks

    @cached_property
    def _needs(self) -> list[tuple[Integers, Integers, Integers]]:
        """What the reactions use up, in rounds that each have a reaction at most once."""
        reactions, species = np.nonzero(self.changes < 0)
        turn = np.arange(reactions.size) - np.searchsorted(reactions, reactions)
        rounds = [(reactions[turn == k], species[turn == k]) for k in range(turn.max(initial=-1) + 1)]
        return [(r, s, -self.changes[r, s]) for r, s in rounds]

    @cached_property
    def undoing(self) -> Any:
        """By pair of reactions: how many firings of the first one of the second undoes. Sparse if large."""
        changes = scipy.sparse.csr_array(self.changes.astype(float))
        overlap = changes @ changes.T
        undoing = scipy.sparse.diags_array(1 / overlap.diagonal()) @ (-overlap).maximum(0)
        return undoing if len(self.changes) > 30 else undoing.toarray()

    def fault_at(self, state: NDArray[Any]) -> Unsolvable:
        where = ", ".join(
            f"{name} = {count}"
            for name, count in zip(self.species, state.tolist(), strict=True)
            if not name.startswith(HIDDEN)
        )
        rates = self.rates(state[None])
        r = int(np.argmax(self.faults(state[None], rates)))
        if 0 < rates[r, 0] < np.inf:
            short = self.species[np.argmin(state + self.changes[r])]
            return Unsolvable(
                f"{self.names[r]} would make {short} negative at {where}: its propensity must be 0 there"
            )
        return Unsolvable(f"the propensity of {self.names[r]} is {rates[r, 0]:g} at {where}")

    @cached_property
    def jumps(self) -> Integers:
        """The most by which one reaction changes each species."""
        return np.abs(self.changes).max(axis=0, initial=0)


def _mapping(what: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise AnalyticError(f"{what} must be a dict whose keys are names, not {given!r}")
    return given


def _change(name: str, given: Any, places: Mapping[str, int]) -> Integers:
    change = np.zeros(len(places), np.int64)
    for changed, amount in _mapping(f"the change that {name} makes", given).items():
        if changed not in places:
            raise AnalyticError(f"{name} changes {changed!r}, which has no initial count")
        size = abs(amount) if isinstance(amount, Real) else amount
        if checked_count(f"the change that {name} makes in {changed}", size) > LARGEST_NETWORK_COUNT // 1024:
            raise AnalyticError(
                f"{name} changes {changed} by more than the limit of {LARGEST_NETWORK_COUNT // 1024:,}"
            )
        change[places[changed]] = amount
    return change


def checked_initial(initial: Any) -> tuple[tuple[str, ...], StateCounts]:
    if not _mapping("initial", initial) or "time" in initial:
        raise AnalyticError(
            "initial must give the starting count of at least one species, none called 'time'"
        )
    counts = [checked_count(f"the initial count of {name}", count) for name, count in initial.items()]
    if max(counts) > LARGEST_NETWORK_COUNT:
        raise AnalyticError(f"a count must be at most {LARGEST_NETWORK_COUNT:,}, not {max(counts):,}")
    return tuple(initial), np.array([counts], np.int32)


def with_reactions(kinetics: Kinetics, reactions: Any) -> Kinetics:
    """A reaction that changes nothing has no part in the master equation."""
    species, places = kinetics.species, {name: s for s, name in enumerate(kinetics.species)}
    if not isinstance(reactions, Mapping | list | tuple):
        raise AnalyticError("reactions must be a list of (change, propensity), or a dict of those by name")
    names, changes, propensities = [], [], []
    for label, reaction in reactions.items() if isinstance(reactions, Mapping) else enumerate(reactions):
        name = f"reaction {label!r}"
        if not isinstance(reaction, list | tuple) or len(reaction) != 2:
            raise AnalyticError(
                f"{name} must be a pair of a change and a propensity, such as ({{'A': 1}}, 10)"
            )
        change, propensity = (
            _change(name, reaction[0], places),
            Formula(f"the propensity of {name}", reaction[1]),
        )
        if change.any():
            names.append(name)
            changes.append(change)
            propensities.append(propensity)
    with np.errstate(all="ignore"):
        probes = [next(kinetics.amounts(np.full((1, len(species)), n)).state_by_state()) for n in (0, 1)]
        timed = tuple(r for r, formula in enumerate(propensities) if formula.uses_the_time(probes))
    table = np.array(changes, np.int64).reshape(-1, len(species))
    return replace(kinetics, names=names, changes=table, propensities=propensities, timed=timed)


def with_derived(kinetics: Kinetics, derived: Any) -> Kinetics:
    for name in _mapping("derived", derived).keys() & {*kinetics.species, *kinetics.parameters, "time"}:
        raise AnalyticError(f"{name!r} is taken, and cannot be derived")
    return replace(kinetics, derived={name: Formula(repr(name), given) for name, given in derived.items()})


@dataclass(frozen=True, eq=False)
class TimedEvent:
    """At ``time`` the ``assignments`` are made together, and the ``kinetics`` replace those ``before``."""

    time: float
    before: Kinetics
    kinetics: Kinetics
    assignments: dict[str, Formula]
    jump: Jump | None = None

    def assigned(self, counts: StateCounts) -> Floats:
        """By assignment and state."""
        return self.before.evaluate(list(self.assignments.values()), counts, self.time)


def checked_events(events: Iterable[Any], kinetics: Kinetics) -> Iterator[TimedEvent]:
    """One by one, since they may never end."""
    latest = 0.0
    for event in events:
        if "time" not in _mapping("an event", event) or not event.keys() <= {*_EVENT_KEYS, HIDDEN, JUMP}:
            raise AnalyticError(
                f"an event has a time, and may have {', '.join(_EVENT_KEYS[1:])}; not {list(event)}"
            )
        if (time := non_negative("the time of an event", event["time"])) < latest:
            raise AnalyticError(f"events must be in order of time, but {time:g} comes after {latest:g}")
        before = kinetics
        if "derived" in event:
            kinetics = with_derived(kinetics, event["derived"])
        if "reactions" in event:
            kinetics = with_reactions(kinetics, event["reactions"])
        if HIDDEN in event:
            kinetics = replace(kinetics, triggers=event[HIDDEN])
        assignments, latest = {}, time
        for name, given in _mapping("what an event sets", event.get("set", {})).items():
            if name not in kinetics.species:
                raise AnalyticError(f"the event at time {time:g} sets {name!r}, which is not a species")
            assignments[name] = Formula(f"the count of {name} that the event at time {time:g} sets", given)
        yield TimedEvent(time, before, kinetics, assignments, event.get(JUMP))
