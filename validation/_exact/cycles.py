"""Whether a model's events and rates come to repeat, and with what period."""

import itertools
import math

import numpy as np

from analytic._internal import Cycle
from fim_model._internal import TIME, Network, Tree, draws_in, names, substitute, with_typical_draws

from .._arrays import Floats
from .formulas import value_of, values_of
from .schedule import Chance, Change, EventSchedule
from .steps import NotExact

# This many changes are looked at. The last half of the cycles among them must be alike.
_CHANGES = 1500
_FEWEST_CYCLES = 6
# So many molecules that rounding does not change the share that is kept.
_MANY = 1e6
# Formulas are compared at these uneven shares of the way between two changes, and with these counts.
_SHARES = np.array([0.13, 0.58, 0.91])
_COUNTS = (0.0, 1.0, 7.0)


def _divisions(changes: list[Change]) -> list[float]:
    """The times of the events that draw counts; or if there are none, of those that set counts."""
    setting = [change for change in changes if change.counts]
    drawing = [change for change in setting if any(any(draws_in(tree)) for tree in change.counts.values())]
    return sorted({change.time for change in drawing or setting})


def _numbers_in(tree: Tree) -> list[float]:
    if isinstance(tree, tuple):
        return [number for operand in tree[1:] for number in _numbers_in(operand)]
    return [] if isinstance(tree, str) else [tree]


def _signature(formulas: list[Tree], changes: list[Change], begin: float, end: float) -> Floats:
    """Numbers that stand for all that happens in one cycle: its times, its assignments, and the formulas."""
    inside = [change for change in changes if begin <= change.time < end]
    numbers = [1 + (change.time - begin) / (end - begin) for change in inside]
    next_times = [change.time for change in inside[1:]] + [end]
    for change, until in zip(inside, next_times, strict=True):
        for assignment in change.counts.values():
            numbers += _numbers_in(substitute(assignment, change.before))
        if until > change.time:
            times = change.time + (until - change.time) * _SHARES
            for formula, count in itertools.product(formulas, _COUNTS):
                amounts = dict.fromkeys(names(formula), count) | change.values | {TIME: times}
                numbers += list(values_of(formula, amounts) + np.zeros_like(times))
    return np.array(numbers)


def _first_regular_cycle(
    formulas: list[Tree], changes: list[Change], starts: list[float], period: float
) -> int:
    """The place among the ``starts`` from which every cycle is like the last."""
    last = _signature(formulas, changes, starts[-2], starts[-1])
    for place in range(len(starts) - 2, 0, -1):
        previous = _signature(formulas, changes, starts[place - 1], starts[place])
        is_as_long = math.isclose(starts[place] - starts[place - 1], period, rel_tol=1e-9)
        is_alike = previous.shape == last.shape and np.allclose(
            previous, last, rtol=1e-9, atol=0, equal_nan=True
        )
        if not (is_as_long and is_alike):
            return place
    return 0


def _kept_shares(changes: list[Change], network: Network) -> dict[str, float]:
    """About what those changes leave of each species that they only thin out."""
    counts = dict.fromkeys(network.species, _MANY)
    for change in changes:
        for name in change.counts.keys() & counts.keys():
            formula = with_typical_draws(substitute(change.counts[name], change.before))
            counts[name] = value_of(formula, counts) if names(formula) == {name} else math.nan
    return {name: count / _MANY for name, count in counts.items() if 0 < count < _MANY}


def cycle_of(network: Network) -> Cycle:
    chance = Chance.of(network)
    schedule = EventSchedule(network, chance)
    changes = list(itertools.islice(schedule, _CHANGES))
    starts = _divisions(changes)[:-1]
    if len(changes) < _CHANGES or len(starts) < _FEWEST_CYCLES:
        raise NotExact(
            "age is for a model whose cells divide at a fixed period, and this one has no such events"
        )
    period = (starts[-1] - starts[-4]) / 3
    formulas = [reaction.law for reaction in network.reactions]
    formulas += [formula for event in chance.events for formula in event.formulas()]
    first = _first_regular_cycle(formulas, changes, starts, period)
    if first > len(starts) / 2:
        raise NotExact(
            "its events and rates do not repeat with one period, so there is no long run at an age"
        )
    pending = next(schedule.yet_to_come(since=starts[-2], within=2 * period), None)
    if pending:
        raise NotExact(f"{pending} may change things much later, so the long run at an age cannot be found")
    last_cycle = [change for change in changes if starts[-2] <= change.time < starts[-1]]
    return Cycle(starts[first], period, _kept_shares(last_cycle, network))
