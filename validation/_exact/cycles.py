"""Whether a model's events and rates come to repeat, and with what period."""

import itertools
import math
from typing import Any

import numpy as np

from analytic._internal import Cycle
from fim_model._internal import TIME, Network, Tree, draws_in, names, substitute, with_typical_draws

from .formulas import value_of, values_of
from .schedule import Chance, Change, EventSchedule, NotExact

# This many changes are looked at. The last half of the cycles among them must be alike.
_CHANGES, _FEWEST_CYCLES = 1500, 6
# So many molecules that rounding does not change the share that is kept.
_MANY = 1e6
_SHARES = np.array([0.13, 0.58, 0.91])


def _divisions(changes: list[Change]) -> list[float]:
    """The times of the events that draw counts; or if there are none, of those that set counts."""
    drawing = {c.time for c in changes if any(any(draws_in(tree)) for tree in c.counts.values())}
    return sorted(drawing or {c.time for c in changes if c.counts})


def _numbers_in(tree: Tree) -> list[float]:
    if isinstance(tree, tuple):
        return [number for operand in tree[1:] for number in _numbers_in(operand)]
    return [] if isinstance(tree, str) else [tree]


def _signature(network: Network, changes: list[Change], begin: float, end: float) -> Any:
    """Numbers that stand for all that happens in one cycle: its times, assignments, rates and triggers."""
    inside = [change for change in changes if begin <= change.time < end]
    numbers = [1 + (change.time - begin) / (end - begin) for change in inside]
    trees = [reaction.law for reaction in network.reactions]
    trees += [tree for event in Chance.of(network).events for tree in event.formulas()]
    for change, until in zip(inside, [*(change.time for change in inside[1:]), end], strict=True):
        numbers += [
            x for tree in change.counts.values() for x in _numbers_in(substitute(tree, change.before))
        ]
        times = change.time + (until - change.time) * _SHARES
        for tree, count in itertools.product(trees, (0.0, 1.0, 7.0)) if until > change.time else ():
            amounts = dict.fromkeys(names(tree), count) | change.values | {TIME: times}
            numbers += list(values_of(tree, amounts) + 0 * times)
    return np.array(numbers)


def _kept_shares(changes: list[Change], network: Network) -> dict[str, float]:
    """About what those changes leave of each species that they only thin out."""
    counts = dict.fromkeys(network.species, _MANY)
    for change in changes:
        for name in change.counts.keys() & counts.keys():
            formula = with_typical_draws(substitute(change.counts[name], change.before))
            counts[name] = value_of(formula, counts) if names(formula) == {name} else math.nan
    return {name: count / _MANY for name, count in counts.items() if 0 < count < _MANY}


def cycle_of(network: Network) -> Cycle:
    schedule = EventSchedule(network, Chance.of(network))
    changes = list(itertools.islice(schedule, _CHANGES))
    starts = _divisions(changes)[:-1]
    if len(changes) < _CHANGES or len(starts) < _FEWEST_CYCLES:
        raise NotExact(
            "age is for a model whose cells divide at a fixed period, and this one has no such events"
        )
    period = (starts[-1] - starts[-4]) / 3
    last, first = _signature(network, changes, *starts[-2:]), len(starts) - 2
    while first:
        own = _signature(network, changes, *starts[first - 1 : first + 1])
        is_as_long = math.isclose(starts[first] - starts[first - 1], period, rel_tol=1e-9)
        if not (is_as_long and own.shape == last.shape and np.allclose(own, last, 1e-9, 0, equal_nan=True)):
            break
        first -= 1
    if first > len(starts) / 2:
        raise NotExact(
            "its events and rates do not repeat with one period, so there is no long run at an age"
        )
    for name in schedule.yet_to_come(since=starts[-2], within=2 * period):
        raise NotExact(f"{name} may change things much later, so the long run at an age cannot be found")
    last_cycle = [change for change in changes if starts[-2] <= change.time < starts[-1]]
    return Cycle(starts[first], period, _kept_shares(last_cycle, network))
