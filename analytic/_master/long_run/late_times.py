"""Reaching a very late time in a model whose cells divide, without following every cycle.

No cycle can make two distributions differ by more than they did. So if one changes the distribution by a
little, any number of others change it by at most that many times as much, and can be skipped.

The result then lacks any variable of a rule that differs from one cycle to the next, such as a count of
generations.
"""

import math
from dataclasses import replace

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..network import Cycle, Timeline
from ..time import Evolution
from .dividing import Moment

# After this many instants, their pace shows how many are to come. It takes many to pay for finding a cycle.
_PACE_KNOWN_AFTER = 50
_MANY_INSTANTS = 2000
# No more cycles than this are followed one by one.
_MOST_CYCLES = 20_000
# A distribution is settling if its change in one cycle halves within this many.
_CYCLES_TO_HALVE = 20


class LateTimes:
    """Takes an evolution to rising times, up to the ``last``. Its own clock lacks what is skipped."""

    def __init__(self, evolution: Evolution, timeline: Timeline, last: float) -> None:
        self._evolution = evolution
        self._timeline = timeline
        self._last = last
        self._skipped = 0.0
        self._cycle: Cycle | None = None
        self._cycle_ago = replace(evolution.present)
        self._changes: list[float] = []
        evolution.allow(last, evolution.limits.loss)

    def _cycle_if_far(self) -> Cycle | None:
        if _PACE_KNOWN_AFTER * self._last / self._evolution.time < _MANY_INSTANTS:
            return None
        try:
            return self._timeline.blueprint.cycle
        except Unsolvable:  # the events do not repeat, so all must be followed
            return None

    def _change_in_a_cycle(self, cycle: Cycle) -> float | None:
        """None unless a whole cycle has passed since it was last measured."""
        present = self._evolution.present
        earlier = self._cycle_ago
        if present.time < earlier.time + cycle.period - cycle.rounding:
            return None
        self._cycle_ago = replace(present)
        if earlier.time < cycle.begin or present.time > earlier.time + cycle.period + cycle.rounding:
            return None
        kept = present.generator.lattice.values_from(earlier.generator.lattice, earlier.p)
        dropped = earlier.p[present.generator.lattice.index.rows(earlier.generator.counts) < 0]
        return float(np.abs(present.p - kept).sum() + dropped.sum())

    def _skip_towards(self, time: float, cycle: Cycle) -> None:
        evolution = self._evolution
        change = self._change_in_a_cycle(cycle)
        if change is None:
            return
        self._changes.append(change)
        now = evolution.time + self._skipped
        has_settled = change * self._last / cycle.period <= evolution.limits.loss / 2
        if has_settled and not evolution.variations.names:
            cycles = max(math.floor((time - now) / cycle.period), 0)
            self._skipped += cycles * cycle.period
            evolution.budget.method_error += cycles * change
            evolution.budget.lost += cycles * change
            return
        cycles_left = (self._last - now) / cycle.period
        is_slow = len(self._changes) > _CYCLES_TO_HALVE and change >= self._changes[-_CYCLES_TO_HALVE] / 2
        if is_slow and cycles_left > _MOST_CYCLES:
            raise TooManyStates(
                f"time {self._last:g} comes after {self._last / cycle.period:,.0f} divisions, which are too "
                "many to follow, and they cannot be skipped within the tolerance. Ask for the steady state "
                "at an age, or for an earlier time"
            )

    def advance(self, time: float) -> list[Moment]:
        """Returns that moment. If cycles were skipped, the one a period earlier shows what repeats."""
        evolution = self._evolution
        while evolution.next_time <= time - self._skipped * (1 - 1e-12):
            if self._cycle is None:
                evolution.advance(evolution.next_time)
                if evolution.instants_passed == _PACE_KNOWN_AFTER:
                    self._cycle = self._cycle_if_far()
            else:
                self._run_to(evolution.next_time)
                self._skip_towards(time, self._cycle)
        if self._cycle is None:
            evolution.advance(time)
        elif time - self._skipped > evolution.time:
            self._run_to(time - self._skipped)

        moments = [Moment(evolution.generator.kinetics, evolution.time)]
        if self._cycle and self._skipped:
            earlier = evolution.time - self._cycle.period
            spans = self._timeline.blueprint.spans(evolution.time)
            moments.append(Moment(spans.kinetics_at(earlier + self._cycle.rounding), earlier))
        return moments

    def _run_to(self, end: float) -> None:
        """With so small a loss that it does not hide whether the distribution has settled."""
        evolution = self._evolution
        evolution.run_to(end, 0.1 * evolution.limits.loss * (end - evolution.time) / self._last)
