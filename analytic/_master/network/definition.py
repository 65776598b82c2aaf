"""A network as plain data, with its cell cycle; and the checks that turn it into kinetics."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from ..._errors import AnalyticError, Unsolvable
from ..._rates import Integers, StateCounts, checked_count
from .formulas import ConditionReader, Expression, Formula
from .kinetics import LARGEST_NETWORK_COUNT, Kinetics

# The time since division, or one of the ``AGES``: all ages alike, or those of a growing culture.
Age = float | str
AGES = ("lineage", "population")
# Times that differ by less than this share of a period differ only by rounding.
_ROUNDING = 1e-9


def _dilution(species: str, rate: float) -> Formula:
    return Formula("dilution", Expression(lambda amounts: rate * amounts[species], frozenset([species])))


@dataclass(frozen=True)
class Cycle:
    """From the time ``begin`` on, everything repeats with that ``period``. Both are times of division.

    ``kept`` is the share of its molecules that a cycle leaves to each species that is parted at division.
    """

    begin: float
    period: float
    kept: Mapping[str, float]

    @property
    def rounding(self) -> float:
        return _ROUNDING * self.period

    def averaged(self, kinetics: Kinetics) -> Kinetics:
        """With the rates of the middle of a cycle, and a steady dilution in place of division."""
        parted = [name for name in kinetics.species if name in self.kept]
        dilutions = [_dilution(name, -math.log(self.kept[name]) / self.period) for name in parted]
        losses = -np.eye(len(kinetics.species), dtype=np.int64)[np.isin(kinetics.species, parted)]
        return replace(
            kinetics.during(np.array([self.begin + self.period / 2])),
            names=[*kinetics.names, *parted],
            changes=np.vstack([kinetics.changes, losses]),
            propensities=[*kinetics.propensities, *dilutions],
        )

    def require_age(self, age: object) -> None:
        if isinstance(age, Real) and not isinstance(age, bool):
            is_valid = 0 <= float(age) <= self.period + self.rounding
        else:
            is_valid = isinstance(age, str) and age in AGES
        if not is_valid:
            raise AnalyticError(
                f"age must be from 0 to the period, {self.period:g}, or 'lineage' or 'population', not "
                f"{age!r}"
            )


# A set of states looks this far ahead along a reaction, and its counts must not overflow.
_LARGEST_CHANGE = LARGEST_NETWORK_COUNT // 1024


def _no_cycle() -> Cycle:
    raise Unsolvable("age is for a model whose cells divide: give that to validation.master_equation")


@dataclass(frozen=True)
class Definition:
    """What ``MasterEquation`` is given. A model also brings its way to read text, and its cell cycle."""

    initial: Mapping[str, int]
    reactions: object
    events: Iterable[Mapping[str, Any]]
    derived: Mapping[str, object]
    parameters: Mapping[str, float]
    read_condition: ConditionReader | None = None
    find_cycle: Callable[[], Cycle] = _no_cycle

    def first_kinetics(self) -> Kinetics:
        species = tuple(self.initial)
        taken = self.parameters.keys() & {*species, "time"}
        if taken:
            raise AnalyticError(f"{min(taken)!r} is taken, and cannot be a parameter")
        bare = Kinetics(
            species,
            names=[],
            changes=np.empty((0, len(species)), np.int64),
            propensities=[],
            parameters=self.parameters,
            read_condition=self.read_condition,
        )
        return with_reactions(with_derived(bare, self.derived), self.reactions)


def by_name(what: str, given: object) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise AnalyticError(f"{what} must be a dict whose keys are names, not {given!r}")
    return given


def checked_parameters(given: object) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise AnalyticError(f"parameters must be a dict from names to numbers, not {given!r}")
    for name, value in given.items():
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not (isinstance(name, str) and is_number and math.isfinite(value)):
            raise AnalyticError(f"the parameter {name!r} must be a finite number, not {value!r}")
    return {name: float(value) for name, value in given.items()}


def checked_initial(given: object) -> StateCounts:
    """With one row."""
    initial = by_name("initial", given)
    if not initial or "time" in initial:
        raise AnalyticError(
            "initial must give the starting count of at least one species, none called 'time'"
        )
    counts = [checked_count(f"the initial count of {name}", count) for name, count in initial.items()]
    if max(counts) > LARGEST_NETWORK_COUNT:
        raise AnalyticError(f"a count must be at most {LARGEST_NETWORK_COUNT:,}, not {max(counts):,}")
    return np.array([counts], np.int32)


def _checked_change(reaction: str, given: object, species: tuple[str, ...]) -> Integers:
    change = np.zeros(len(species), np.int64)
    for name, amount in by_name(f"the change that {reaction} makes", given).items():
        if name not in species:
            raise AnalyticError(f"{reaction} changes {name!r}, which has no initial count")
        size = abs(amount) if isinstance(amount, Real) else amount
        if checked_count(f"the change that {reaction} makes in {name}", size) > _LARGEST_CHANGE:
            raise AnalyticError(f"{reaction} changes {name} by more than the limit of {_LARGEST_CHANGE:,}")
        change[species.index(name)] = amount
    return change


def with_reactions(kinetics: Kinetics, reactions: object) -> Kinetics:
    """A reaction that changes nothing has no part in the master equation."""
    if not isinstance(reactions, Mapping | list | tuple):
        raise AnalyticError("reactions must be a list of (change, propensity), or a dict of those by name")
    names, changes, propensities = [], [], []
    for label, reaction in reactions.items() if isinstance(reactions, Mapping) else enumerate(reactions):
        name = f"reaction {label!r}"
        if not isinstance(reaction, list | tuple) or len(reaction) != 2:
            raise AnalyticError(
                f"{name} must be a pair of a change and a propensity, such as ({{'A': 1}}, 10)"
            )
        change = _checked_change(name, reaction[0], kinetics.species)
        propensity = Formula(f"the propensity of {name}", reaction[1])
        if change.any():
            names.append(name)
            changes.append(change)
            propensities.append(propensity)
    none_and_one_of_each = [kinetics.one_state_with(count) for count in (0, 1)]
    with np.errstate(all="ignore"):
        timed = [r for r, formula in enumerate(propensities) if formula.uses_the_time(none_and_one_of_each)]
    table = np.array(changes, np.int64).reshape(-1, len(kinetics.species))
    return replace(kinetics, names=names, changes=table, propensities=propensities, timed=timed)


def with_derived(kinetics: Kinetics, given: object) -> Kinetics:
    derived = by_name("derived", given)
    taken = derived.keys() & {*kinetics.species, *kinetics.parameters, "time"}
    if taken:
        raise AnalyticError(f"{min(taken)!r} is taken, and cannot be derived")
    return replace(kinetics, derived={name: Formula(repr(name), value) for name, value in derived.items()})
