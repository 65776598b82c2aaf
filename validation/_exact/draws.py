"""Random draws in an event: every outcome with its probability, or one outcome by NumPy.

The exact side takes any formula whose draws are binomial, Bernoulli or Poisson. They mean what they do in a
simulation. Each is independent of the others, and bounds condition it. One with arguments that it cannot have
gives NaN, which does no harm in a branch that is not taken.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from analytic._internal import LARGEST_NETWORK_COUNT, Expression, TooManyStates, Transfer, Unsolvable
from fim_model._internal import DRAWS, Tree, draws_in, is_draw, names

from .._arrays import Floats
from .formulas import Numbers, values_of

Indices = NDArray[np.intp]

COUNT_DRAWS = ("binomial", "bernoulli", "poisson")
_MOST_OUTCOMES = 100_000_000
# The simulator's limits: on the trials or the mean of a draw, and on what rounding may do to a count.
_LARGEST_ARGUMENT = 4e15
_ROUNDING = 1e-9
_RELATIVE_ROUNDING = 1e-12
# Below this, the chances between a draw's bounds come too near to underflow.
_LEAST_CHANCE = 1e-200
# A value that fewer cells than this draw for a parameter is left out.
_RAREST_KIND = 1e-14


def why_not_exact(tree: Tree) -> str:
    """Nothing if the exact side takes a formula."""
    for kind in draws_in(tree):
        if kind not in COUNT_DRAWS:
            return f"the random draw {kind}"
    return ""


def _applied(operator: str, operands: Sequence[Floats]) -> Floats:
    by_name = {f"operand {place}": operand for place, operand in enumerate(operands)}
    return values_of((operator, *by_name), by_name)


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """The ``values`` that some cases can lead to. Each has the number of its case, and its chance there."""

    cases: Indices
    values: Floats
    chances: Floats

    def pooled(self) -> "_Outcomes":
        """With one outcome for each value of a case."""
        if not self.cases.size:
            return self
        distinct, columns = np.unique(self.values, return_inverse=True)
        table = scipy.sparse.coo_array((self.chances, (self.cases, columns))).tocsr().tocoo()
        return _Outcomes(table.row, distinct[table.col], table.data)


def _members(sizes: Indices) -> tuple[Indices, Indices]:
    """For groups of those sizes, each member's group and its place in it."""
    if sizes.sum(dtype=float) > _MOST_OUTCOMES:
        raise TooManyStates(f"a random draw has more than the limit of {_MOST_OUTCOMES:,} outcomes")
    groups = np.repeat(np.arange(sizes.size), sizes)
    firsts = np.cumsum(sizes) - sizes
    return groups, np.arange(groups.size) - firsts[groups]


class _CountLaw:
    """The distribution of one draw in many cases, from an array of each of its arguments and bounds.

    In a case that is not ``is_valid``, harmless numbers stand in for those.
    """

    def __init__(self, kind: str, arguments: Sequence[Floats]) -> None:
        self._is_poisson = kind == "poisson"
        self._family = scipy.stats.poisson if self._is_poisson else scipy.stats.binom
        self._is_bounded = len(arguments) > len(DRAWS[kind])
        if kind == "poisson":
            self._take_mean(arguments[0])
        elif kind == "binomial":
            self._take_trials(arguments[0], arguments[1])
        else:
            self._take_trials(np.ones_like(arguments[0]), arguments[0])
        self._lowest = np.zeros_like(self._mean)
        if self._is_bounded:
            self._take_bounds(arguments[-2], arguments[-1])

    def _take_mean(self, mean: Floats) -> None:
        self.is_valid = (mean >= 0) & (mean <= _LARGEST_ARGUMENT)
        self._mean = self._variance = np.where(self.is_valid, mean, 0.0)
        self._shapes = [self._mean]
        self._highest = np.full(mean.size, np.inf)

    def _take_trials(self, trials: Floats, chance: Floats) -> None:
        whole = np.rint(np.nan_to_num(trials))
        self.is_valid = (trials >= 0) & (trials <= _LARGEST_ARGUMENT) & (np.abs(trials - whole) <= _ROUNDING)
        self.is_valid &= (chance >= 0) & (chance <= 1)
        trials = np.where(self.is_valid, whole, 0.0)
        chance = np.where(self.is_valid, chance, 0.0)
        self._mean = trials * chance
        self._variance = self._mean * (1 - chance)
        self._shapes = [trials, chance]
        self._highest = trials

    def _take_bounds(self, lower: Floats, upper: Floats) -> None:
        lowest = np.maximum(np.ceil(lower), 0)
        highest = np.minimum(np.floor(upper), self._highest)
        self.is_valid &= (lowest <= highest) & (lowest <= _LARGEST_ARGUMENT)
        self._lowest = np.where(self.is_valid, lowest, 0.0)
        self._highest = np.where(self.is_valid, highest, 0.0)
        self.is_valid &= self._family.pmf(self._centre(), *self._shapes) > _LEAST_CHANCE

    def _centre(self) -> Floats:
        """The value between the bounds that is nearest to the mean."""
        return np.rint(self._mean).clip(self._lowest, self._highest)

    def sampled(self, rng: np.random.Generator) -> Floats:
        if self._is_bounded:
            below = self._family.cdf(self._lowest - 1, *self._shapes)
            within = self._family.cdf(self._highest, *self._shapes) - below
            levels = below + within * rng.random(below.size)
            drawn = self._family.ppf(levels, *self._shapes).clip(self._lowest, self._highest)
        elif self._is_poisson:
            drawn = rng.poisson(self._mean)
        else:
            trials, chance = self._shapes
            drawn = rng.binomial(trials.astype(np.int64), chance)
        return np.where(self.is_valid, drawn, np.nan)

    def outcomes(self, negligible: float) -> _Outcomes:
        """In order of the cases. Bernstein's inequality cuts the tails.

        These distributions are log-concave, so they fall off from a bound as fast as from their mean.
        """
        exponent = -np.log(negligible / 2)
        reach = np.sqrt(2 * exponent * self._variance) + 2 * exponent / 3
        middle = self._mean.clip(self._lowest, self._highest)
        first = np.maximum(np.floor(middle - reach), self._lowest)
        last = np.minimum(np.ceil(middle + reach), self._highest)
        cases, steps = _members(np.where(self.is_valid, last - first + 1, 1).astype(np.intp))
        values = first[cases] + steps
        chances = self._family.pmf(values, *(shape[cases] for shape in self._shapes))
        is_undefined = ~self.is_valid[cases]
        values[is_undefined] = np.nan
        chances[is_undefined] = 1.0
        if self._is_bounded:
            chances /= np.bincount(cases, chances)[cases]
        return _Outcomes(cases, values, chances)


def outcomes_of(kind: str, arguments: Sequence[Floats]) -> tuple[Indices, Floats, Floats]:
    """Of one draw of a count in several cases: the case, value and chance of all but the rarest."""
    outcomes = _CountLaw(kind, arguments).outcomes(_RAREST_KIND)
    is_kept = outcomes.chances > _RAREST_KIND
    return outcomes.cases[is_kept], outcomes.values[is_kept], outcomes.chances[is_kept]


def sampled(tree: Tree, amounts: Mapping[str, Numbers], size: int, rng: np.random.Generator) -> Floats:
    """One value of a formula for each of ``size`` states, whose counts are among the ``amounts``."""
    if not isinstance(tree, tuple):
        return values_of(tree, amounts) + np.zeros(size)
    operands = [sampled(operand, amounts, size, rng) for operand in tree[1:]]
    if is_draw(tree):
        return _CountLaw(tree[0], operands).sampled(rng)
    return _applied(tree[0], operands)


@dataclass(frozen=True, eq=False)
class _UndefinedDraws:
    """The ``states`` in which a draw has no distribution, and its ``arguments`` by place and state."""

    kind: str
    states: Indices
    arguments: Floats


class _Enumeration:
    """Finds the outcomes of a formula from those of its operands. A case is a place in a list of ``states``.

    ``evaluate`` gives the value of a formula without draws in every state.
    """

    def __init__(self, evaluate: Callable[[Tree], Floats], negligible: float) -> None:
        self._evaluate = evaluate
        self._negligible = negligible
        self._undefined: list[_UndefinedDraws] = []

    def outcomes(self, tree: Tree, states: Indices) -> _Outcomes:
        if not (isinstance(tree, tuple) and any(draws_in(tree))):
            return _Outcomes(np.arange(states.size), self._evaluate(tree)[states], np.ones(states.size))
        if tree[0] == "if":
            return self._of_choice(tree[1], tree[2], tree[3], states)
        joint = self._joint(tree[1:], states)
        if is_draw(tree):
            outcomes = self._of_draw(tree[0], joint, states)
        else:
            outcomes = _Outcomes(joint.cases, _applied(tree[0], list(joint.values)), joint.chances)
        has_one_draw = len(list(draws_in(tree))) == 1
        return outcomes if has_one_draw else outcomes.pooled()

    def _joint(self, operands: Sequence[Tree], states: Indices) -> _Outcomes:
        """Every combination of the operands' outcomes. The values have a row for each operand."""
        joint = _Outcomes(np.arange(states.size), np.empty((0, states.size)), np.ones(states.size))
        for operand in operands:
            further = self.outcomes(operand, states[joint.cases])
            joint = _Outcomes(
                cases=joint.cases[further.cases],
                values=np.vstack([joint.values[:, further.cases], further.values]),
                chances=joint.chances[further.cases] * further.chances,
            )
        return joint

    def _of_choice(self, condition: Tree, if_true: Tree, if_false: Tree, states: Indices) -> _Outcomes:
        """A branch is followed only where it is taken."""
        tested = self.outcomes(condition, states)
        cases = []
        values = []
        chances = []
        for branch, is_taken in ((if_true, tested.values != 0), (if_false, tested.values == 0)):
            taking = tested.cases[is_taken]
            outcomes = self.outcomes(branch, states[taking])
            cases.append(taking[outcomes.cases])
            values.append(outcomes.values)
            chances.append(tested.chances[is_taken][outcomes.cases] * outcomes.chances)
        return _Outcomes(np.concatenate(cases), np.concatenate(values), np.concatenate(chances))

    def _of_draw(self, kind: str, arguments: _Outcomes, states: Indices) -> _Outcomes:
        """Many cases have the same arguments, so the chances are worked out once for each distinct set."""
        distinct, set_numbers = np.unique(arguments.values, axis=1, return_inverse=True)
        set_numbers = set_numbers.ravel()
        law = _CountLaw(kind, list(distinct))
        is_undefined = ~law.is_valid[set_numbers]
        self._undefined.append(
            _UndefinedDraws(kind, states[arguments.cases[is_undefined]], arguments.values[:, is_undefined])
        )
        table = law.outcomes(self._negligible)
        sizes = np.bincount(table.cases)
        firsts = np.cumsum(sizes) - sizes
        sources, steps = _members(sizes[set_numbers])
        entries = firsts[set_numbers][sources] + steps
        chances = arguments.chances[sources] * table.chances[entries]
        return _Outcomes(arguments.cases[sources], table.values[entries], chances)

    def undefined_draw(self, state: int) -> str:
        """Why the first draw that had no distribution in that state had none; or nothing."""
        for draws in self._undefined:
            places = np.flatnonzero(draws.states == state)
            if places.size:
                arguments = draws.arguments[:, places[0]].tolist()
                listed = ", ".join(repr(argument).removesuffix(".0") for argument in arguments)
                reason = f"{draws.kind}({listed}) has an argument that it cannot have"
                is_bounded = len(arguments) > len(DRAWS[draws.kind])
                return f"{reason}, or bounds that leave it next to no chance" if is_bounded else reason
        return ""


def _is_count(values: Floats) -> NDArray[np.bool_]:
    whole = np.rint(np.nan_to_num(values))
    is_whole = np.abs(values - whole) <= np.maximum(_ROUNDING, _RELATIVE_ROUNDING * whole)
    return is_whole & (whole >= 0) & (whole <= LARGEST_NETWORK_COUNT)


@dataclass(frozen=True, eq=False)
class RandomJump:
    """A ``Jump`` for ``analytic``. The ``assignments`` are made together, to some of the ``species``.

    They are taken one at a time, and an old count is forgotten as soon as none of the rest reads it. So the
    outcomes for different species are never multiplied out.
    """

    species: list[str]
    assignments: dict[str, Tree]
    function: Callable[[Tree], Expression]
    time: float

    @property
    def meaning(self) -> str:
        return repr(self.assignments)

    def _outcomes_for(self, name: str, transfer: Transfer, negligible: float) -> _Outcomes:
        """Those that are not counts are left out, if they have only a ``negligible`` probability."""
        counts = transfer.counts
        amounts = dict(zip(self.species, counts.T.astype(float), strict=False))

        def evaluate(tree: Tree) -> Floats:
            with np.errstate(all="ignore"):
                return self.function(tree)(amounts) + np.zeros(len(counts))

        enumeration = _Enumeration(evaluate, negligible)
        outcomes = enumeration.outcomes(self.assignments[name], np.arange(len(counts)))
        is_count = _is_count(outcomes.values)
        at_fault = transfer.p[outcomes.cases] * outcomes.chances * ~is_count
        if at_fault.sum() > negligible:
            likeliest = at_fault.argmax()
            value = outcomes.values[likeliest]
            reason = enumeration.undefined_draw(outcomes.cases[likeliest])
            if np.isnan(value) and reason:
                raise Unsolvable(f"the event at time {self.time:g} cannot draw {name}: {reason}")
            raise Unsolvable(
                f"the count of {name} that the event at time {self.time:g} sets is {value:.12g}, which is "
                "not a count"
            )
        return _Outcomes(
            outcomes.cases[is_count], np.rint(outcomes.values[is_count]), outcomes.chances[is_count]
        )

    def __call__(self, transfer: Transfer, negligible: float) -> Transfer:
        """Each new count waits in a further column, until the last has been drawn."""
        columns = {name: self.species.index(name) for name in self.assignments}
        waiting = dict(self.assignments)
        for name in self.assignments:
            outcomes = self._outcomes_for(name, transfer, negligible)
            counts = np.column_stack([transfer.counts[outcomes.cases], outcomes.values.astype(np.int32)])
            del waiting[name]
            still_read = frozenset().union(*map(names, waiting.values()))
            counts[:, [column for old, column in columns.items() if old not in still_read]] = 0
            if not waiting:
                counts, new_counts = np.hsplit(counts, [len(self.species)])
                counts[:, list(columns.values())] = new_counts
            transfer = transfer.then(outcomes.cases, counts, outcomes.chances)
        return transfer
