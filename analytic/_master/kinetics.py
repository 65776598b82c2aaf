"""A network's reactions and events, checked, and their propensities in many states at once."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._rates import Floats, Integers, checked_count, non_negative

# A row for each state, and a column for each species.
StateCounts = NDArray[np.int32]
Flags = NDArray[np.bool_]
LARGEST_NETWORK_COUNT = 2**30
_EVENT_KEYS = ("time", "reactions", "set", "derived")


class Amounts(dict[str, Any]):
    """What a formula is given: the counts by name, and anything that is derived from them."""

    def __init__(self, counts: Iterable[tuple[str, Any]], derived: Mapping[str, "Formula"]) -> None:
        super().__init__(counts)
        self._derived = derived

    def __missing__(self, name: str) -> Any:
        if name not in self._derived:
            raise LookupError(f"{name!r} is not one of {', '.join([*self, *self._derived])}")
        return self._derived[name].function(self)


class Formula:
    """A number, or a user's function of the counts. It is given arrays, or if need be one state at a time."""

    def __init__(self, owner: str, given: Any) -> None:
        if not callable(given) and (isinstance(given, bool) or not isinstance(given, Real)):
            raise ValueError(f"{owner} must be a number or a function of the counts, not {given!r}")
        self.owner = owner
        self.function: Callable[[Amounts], Any] = given if callable(given) else lambda counts: given
        self._takes_arrays, self._is_tried = True, False

    def _one_by_one(self, amounts: Amounts, rows: Iterable[int]) -> Floats:
        """NaN where it is undefined, which matters only if that state is reached."""
        values = []
        for row in rows:
            counts = ((name, x if np.ndim(x) == 0 else round(float(x[row]))) for name, x in amounts.items())
            try:
                values.append(float(self.function(Amounts(counts, amounts._derived))))
            except (ArithmeticError, ValueError, IndexError):
                values.append(np.nan)
            except (LookupError, TypeError) as error:
                raise ValueError(f"{self.owner}: {error}") from None
        return np.array(values)

    def values(self, amounts: Amounts, size: int) -> Any:
        if self._takes_arrays:
            try:
                values = self.function(amounts)
                if self._is_tried:
                    return values
                # A function such as np.max would mix the states, and raise no error.
                values, ends = (
                    np.broadcast_to(np.asarray(values, dtype=float), size),
                    [0, size // 2, size - 1],
                )
                alone = self._one_by_one(amounts, ends)
                if (np.isclose(values[ends], alone, rtol=1e-9, atol=0) | ~np.isfinite(alone)).all():
                    self._is_tried = np.ptp(values) > 0 or size > 1000
                    return values
            except Exception:  # whatever is wrong with it for numbers is reported below
                pass
            self._takes_arrays = size == 1
        return self._one_by_one(amounts, range(size))


@dataclass(frozen=True, eq=False)
class Kinetics:
    """``changes`` has a row for each reaction. Nothing happens in a state where ``until`` holds."""

    species: tuple[str, ...]
    names: list[str]
    changes: Integers
    propensities: list[Formula]
    derived: dict[str, Formula] = field(default_factory=dict)
    until: Formula | None = None

    def evaluate(self, formulas: list[Formula], counts: NDArray[Any], time: float | None = None) -> Floats:
        """By formula and state. The counts are given as floats, whose products do not overflow."""
        columns = np.array(counts.T, dtype=float, order="C")
        columns.flags.writeable = False
        amounts = Amounts(zip(self.species, columns, strict=True), self.derived)
        amounts.update({} if time is None else {"time": time})
        values = np.empty((len(formulas), len(counts)))
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # NumPy will refuse math.exp of an array of one, and a formula that fails is given single numbers.
            warnings.filterwarnings("ignore", "Conversion of an array with ndim > 0", DeprecationWarning)
            for row, formula in zip(values, formulas, strict=True) if len(counts) else ():
                row[:] = formula.values(amounts, len(counts))
        return values

    def is_target(self, counts: NDArray[Any]) -> Flags:
        return (
            np.zeros(len(counts), bool) if self.until is None else self.evaluate([self.until], counts)[0] > 0
        )

    def rates(self, counts: NDArray[Any]) -> Floats:
        """By reaction and state."""
        rates = self.evaluate(self.propensities, counts)
        return rates if self.until is None else np.where(self.is_target(counts), 0.0, rates)

    def faults(self, counts: NDArray[Any], rates: Floats) -> Flags:
        """By reaction and state: where a propensity is no rate, or would make a count negative."""
        faults = ~((rates >= 0) & (rates < np.inf))
        for r, s in zip(*np.nonzero(self.changes < 0), strict=True):
            faults[r] |= (rates[r] > 0) & (counts[:, s] < -self.changes[r, s])
        return faults

    def fault_at(self, state: NDArray[Any]) -> ValueError:
        where = ", ".join(
            f"{name} = {count}" for name, count in zip(self.species, state.tolist(), strict=True)
        )
        rates = self.rates(state[None])
        r = int(np.argmax(self.faults(state[None], rates)))
        if 0 < rates[r, 0] < np.inf:
            short = self.species[np.argmin(state + self.changes[r])]
            return ValueError(
                f"{self.names[r]} would make {short} negative at {where}: its propensity must be 0 there"
            )
        return ValueError(f"the propensity of {self.names[r]} is {rates[r, 0]:g} at {where}")

    @cached_property
    def jumps(self) -> Integers:
        """The most by which one reaction changes each species."""
        return np.abs(self.changes).max(axis=0, initial=0)


def _mapping(what: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise ValueError(f"{what} must be a dict whose keys are names, not {given!r}")
    return given


def _change(name: str, given: Any, species: tuple[str, ...]) -> list[int]:
    for changed, amount in _mapping(f"the change that {name} makes", given).items():
        if changed not in species:
            raise ValueError(f"{name} changes {changed!r}, which has no initial count")
        size = abs(amount) if isinstance(amount, Real) else amount
        if checked_count(f"the change that {name} makes in {changed}", size) > LARGEST_NETWORK_COUNT // 1024:
            raise ValueError(
                f"{name} changes {changed} by more than the limit of {LARGEST_NETWORK_COUNT // 1024:,}"
            )
    return [int(given.get(changed, 0)) for changed in species]


def checked_initial(initial: Any) -> tuple[tuple[str, ...], StateCounts]:
    if not _mapping("initial", initial) or "time" in initial:
        raise ValueError("initial must give the starting count of at least one species, none called 'time'")
    counts = [checked_count(f"the initial count of {name}", count) for name, count in initial.items()]
    if max(counts) > LARGEST_NETWORK_COUNT:
        raise ValueError(f"a count must be at most {LARGEST_NETWORK_COUNT:,}, not {max(counts):,}")
    return tuple(initial), np.array([counts], np.int32)


def checked_kinetics(species: tuple[str, ...], reactions: Any) -> Kinetics:
    """A reaction that changes nothing has no part in the master equation."""
    if not isinstance(reactions, Mapping | list | tuple):
        raise ValueError("reactions must be a list of (change, propensity), or a dict of those by name")
    names, changes, propensities = [], [], []
    for label, reaction in reactions.items() if isinstance(reactions, Mapping) else enumerate(reactions):
        name = f"reaction {label!r}"
        if not isinstance(reaction, list | tuple) or len(reaction) != 2:
            raise ValueError(f"{name} must be a pair of a change and a propensity, such as ({{'A': 1}}, 10)")
        change, propensity = (
            _change(name, reaction[0], species),
            Formula(f"the propensity of {name}", reaction[1]),
        )
        if any(change):
            names.append(name)
            changes.append(change)
            propensities.append(propensity)
    return Kinetics(species, names, np.array(changes, np.int64).reshape(-1, len(species)), propensities)


def with_derived(kinetics: Kinetics, derived: Any) -> Kinetics:
    for name in _mapping("derived", derived).keys() & {*kinetics.species, "time"}:
        raise ValueError(f"{name!r} is taken, and cannot be derived")
    return replace(kinetics, derived={name: Formula(repr(name), given) for name, given in derived.items()})


@dataclass(frozen=True, eq=False)
class TimedEvent:
    """At ``time``, the ``assignments`` are made together, and the ``kinetics`` take over."""

    time: float
    kinetics: Kinetics
    assignments: dict[str, Formula]


def checked_events(events: Iterable[Any], kinetics: Kinetics) -> Iterator[TimedEvent]:
    """One by one, since they may never end."""
    latest = 0.0
    for event in events:
        if "time" not in _mapping("an event", event) or not event.keys() <= set(_EVENT_KEYS):
            raise ValueError(
                f"an event has a time, and may have {', '.join(_EVENT_KEYS[1:])}; not {list(event)}"
            )
        if (time := non_negative("the time of an event", event["time"])) < latest:
            raise ValueError(f"events must be in order of time, but {time:g} comes after {latest:g}")
        if "reactions" in event:
            changed = checked_kinetics(kinetics.species, event["reactions"])
            kinetics = replace(changed, derived=kinetics.derived, until=kinetics.until)
        if "derived" in event:
            kinetics = with_derived(kinetics, event["derived"])
        assignments, latest = {}, time
        for name, given in _mapping("what an event sets", event.get("set", {})).items():
            if name not in kinetics.species:
                raise ValueError(f"the event at time {time:g} sets {name!r}, which is not a species")
            assignments[name] = Formula(f"the count of {name} that the event at time {time:g} sets", given)
        yield TimedEvent(time, kinetics, assignments)
