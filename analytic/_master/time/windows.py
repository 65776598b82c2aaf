"""Following a distribution at fixed rates, on a set of states that follows it.

Time is taken in windows, each of which is allowed a share of the tolerance. A window that loses more is taken
again on a larger set. States that the probability has left are dropped, and counted as lost. Windows grow
while little is lost, and each is taken by uniformization or by a Pade step, whichever is cheaper: so a stiff
network, or a long time, costs about as much as the logarithm of the fastest rate times the time.

To get a small probability right, far less may be lost than rounding would show. Uniformization adds only
positive terms, so its series is simply continued. A Pade step is then judged state by state.
"""

import numpy as np

from ..._numerics import POISSON_TAIL
from ..._rates import Floats
from ..states import Forecasts, grown, require_no_fault_beyond
from .accounts import Budget, Present, Window
from .propagator import EFFICIENT_STEPS, FIRST_STEPS, PADE_NOISE, STEP_ERROR_SHARE, Propagator
from .slopes import Variations

# A window that loses this share of its allowance makes the set grow, before the next one has to be repeated.
_EARLY_WARNING = 0.1
# An exit is followed until it would lose this share of the allowance for each exit.
_FOLLOWED = 0.03
# A state is deserted if no more than this share of the allowance for each state has passed through it.
_DESERTED = 0.2
# States are dropped if that leaves no more than this share of the work.
_WORTH_DROPPING = 0.7
# If windows have this many steps, and the set keeps growing by less than this share, then exits are followed
# deeper by this factor.
_STIFF_STEPS = 5000
_SLOW_GROWTH = 0.1
_DEEPER = 0.01
_DEEPEST = 1e-100
# The size is first forecast after this many nominal seconds, or at this many states.
_FORECAST_AFTER = 0.5
LARGE_SET = 50_000


def grow(
    present: Present, leaked: Floats, allowance: float, depth: float, duration: float, most: int
) -> None:
    """Add the states that would keep what has ``leaked`` by the exits within the allowance."""
    generator = present.generator
    require_no_fault_beyond(generator, leaked, allowance / 2)
    least = depth * min(_FOLLOWED * allowance / max(leaked.size, 1), leaked.max(initial=0) / 2)
    present.move_to(grown(generator, leaked, least, most, slowest=1 / duration))


class Windows:
    def __init__(self, present: Present, budget: Budget, variations: Variations) -> None:
        self._present = present
        self._budget = budget
        self._limits = budget.limits
        self._variations = variations
        self._propagator: Propagator | None = None
        self._forecasts = Forecasts(self._limits.states, self._limits.tolerance, next_size=LARGE_SET)
        self._forecast_at = _FORECAST_AFTER
        self._h = 0.0
        self._depth = 1.0
        self._has_just_grown = False

    def restart(self) -> None:
        """After an event, earlier windows are no guide."""
        self._h = 0.0

    @property
    def propagator(self) -> Propagator:
        if self._propagator is None or self._propagator.generator is not self._present.generator:
            self._propagator = Propagator(self._present.generator, self._limits.threads, self._variations)
        return self._propagator

    def _forecast(self, end_of_span: float) -> None:
        present = self._present
        is_large = present.generator.size > self._forecasts.next_size
        is_slow = self._budget.seconds > self._forecast_at and not present.generator.kinetics.until
        if is_large or is_slow:
            self._forecast_at = 3 * self._budget.seconds
            self._forecasts.check(present.generator, present.p, end_of_span - present.time)

    def _grow(self, leaked: Floats, allowance: float, h: float, end_of_span: float) -> None:
        self._forecast(end_of_span)
        size = self._present.generator.size
        grow(self._present, leaked, allowance, self._depth, h, self._limits.states)
        growth = self._present.generator.size / size - 1
        is_stiff = h * self.propagator.fastest > _STIFF_STEPS
        if is_stiff and self._has_just_grown and growth < _SLOW_GROWTH:
            self._depth = max(self._depth * _DEEPER, _DEEPEST)
        elif not is_stiff or growth > 2 * _SLOW_GROWTH:
            self._depth = min(self._depth / _DEEPER, 1.0)
        self._has_just_grown = True

    def _drop_deserted(self, window: Window, allowance: float) -> None:
        """A state that is empty may still be one that much passes through."""
        generator = self._present.generator
        use = self._present.p + window.occupancy * generator.total_rate
        kept = use > _DESERTED * allowance / generator.size
        work = np.count_nonzero(kept) * generator.total_rate[kept].max(initial=0)
        if kept.any() and work < _WORTH_DROPPING * generator.size * generator.total_rate.max():
            self._budget.spend(float(self._present.p[~kept].sum()))
            self._present.move_to(generator.keeping(kept))

    def _try_window(self, time_left: float) -> tuple[Window, float]:
        """With its length."""
        propagator = self.propagator
        present = self._present
        self._h = max(self._h, FIRST_STEPS / propagator.fastest)
        h = time_left if time_left < 1.25 * self._h else self._h
        # Equal intervals differ in their last digits, and could then share no factors.
        rounded = float(f"{h:.13g}")
        if propagator.prefers_pade(rounded):
            return propagator.by_pade(present.vectors, rounded, 10 * self._limits.relative), rounded
        self._budget.require_feasible(propagator.explicit_seconds(time_left), present.generator)
        h = min(h, propagator.longest_explicit)
        tail = (
            min(POISSON_TAIL, 1e-3 * self._budget.allowance(present.time, h))
            if self._limits.relative
            else 0.0
        )
        return propagator.by_uniformization(present.vectors, h, tail), h

    def _skips_to(self, end: float) -> bool:
        """If too little is still moving to matter by then. That can only fall."""
        present = self._present
        time_left = end - present.time
        change = float(np.abs(present.drift()).sum()) * time_left
        if self._variations.names or change > self._budget.allowance(present.time, time_left) / 2:
            return False
        present.stay_until(end)
        self._budget.method_error += change
        self._budget.spend(change)
        return True

    def take(self, end: float, end_of_span: float) -> None:
        """Go on towards the end, or else change the set or the window's length so that the next try can."""
        present = self._present
        budget = self._budget
        if not self.propagator.fastest or not present.p.any():
            present.stay_until(end)
            return
        window, h = self._try_window(end - present.time)
        budget.seconds += window.seconds
        allowance = budget.allowance(present.time, h)
        noise = 0.0 if self._limits.relative else PADE_NOISE
        allowed_difference = 0.1 * allowance / STEP_ERROR_SHARE
        if not window.difference <= max(allowed_difference, noise):
            self._h = h / 2
            return
        exits = present.generator.exits
        leaked = window.occupancy[exits.state] * exits.rate
        if leaked.sum() > allowance and self._limits.grows:
            self._h = max(h / 2, min(h, EFFICIENT_STEPS / self.propagator.fastest))
            self._grow(leaked, allowance, h, end_of_span)
            return

        moved = float(np.abs(window.vectors - present.vectors).sum())
        budget.book(window, float(leaked.sum()))
        present.accept(window, h, end)
        if moved < allowance and (present.time == end or self._skips_to(end)):
            return
        if leaked.sum() > _EARLY_WARNING * allowance and present.time < budget.end and self._limits.grows:
            self._grow(leaked, allowance, h, end_of_span)
            return
        if self._limits.drops_states and not self._has_just_grown:
            self._drop_deserted(window, allowance)
        self._has_just_grown = False
        if window.difference < max(allowed_difference / 100, noise / 4):
            self._h = max(self._h, 2 * h)
