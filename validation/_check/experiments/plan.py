"""What to simulate at one rate set, and the exact answers.

The main run is compared with the exact transient, so burn-in adds no bias. It lasts until it is within
``RELAXED`` of the steady state in total variation, or has had about 20,000 reactions (more at high counts).
The film has the same start, and steps short enough to show the shape of a dwell.

Survival sets the rates of flipping back to zero. The share not yet flipped at each output time is then
exactly ``sf(t | n0)``, with no short visits missed. The on experiment starts with no R1, and the off one
with ``k2/k1`` molecules, of which it makes no more.

The work of an experiment counts only the switch's reactions, so a model's others add to the time.
"""

import contextlib
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

import analytic
from analytic._internal import (
    AnalyticError,
    Rates,
    chances_on,
    distributions_after,
    means_after,
    most_born,
    reach,
    stepped,
)

from ..._arrays import Floats
from .batches import STEPS, Experiment, Work

LARGEST_CHECKED_COUNT = 100_000
# The steps of the film.
FRAMES = 40
RELAXED = 0.01
# A worker keeps the exact answers for this many rate sets, which the next solver can then use.
RATE_SETS_KEPT = 8

# Up to this count, ``Switch.transient`` is quick, and keeps the relative accuracy of small probabilities.
_SMALL_COUNT = 2000
# Minus the logarithm of 1e-15, or a little more.
_LOG_TAIL = 35.0
# The median dwell lasts this many frames, which is enough to show a peak.
_FRAMES_PER_DWELL = 4
# Each length that is tried for a run is this many times the last.
_GROWTH = 1.4
# The steps in one stride of a rough distribution.
_STEPS_OF_A_STRIDE = 4
# The next stride adds about half as much work again, so a run stops this many times short of its limit.
_ROOM_FOR_A_STRIDE = 1.5
# A trajectory may have this many reactions. At high counts it may have a birth and a death for every
# molecule, this many times over.
_MOST_EVENTS = 2e4
_TURNOVERS = 30
# The main run lasts at most this many times the mean wait for the slowest rate. With no steady state to
# reach, there is no use in a long one.
_LONGEST_RUN = 1e3
_LONGEST_UNSETTLED_RUN = 5
# A clock in double precision loses the fastest events if it runs this much longer than they take.
_CLOCK_RANGE = 1e12


def highest_count(rates: Rates, n: int, t: float) -> int:
    """A count that a cell with ``n`` molecules passes within ``t`` less than once in 1e15."""
    return reach(rates, n, t, _LOG_TAIL)


def _point_mass(state: str, n: int, size: int) -> Floats:
    """The distribution with all its weight on one start, as a column for ``stepped``."""
    start = np.zeros((size, 2, 1))
    start[n, int(state == "off")] = 1
    return start


@lru_cache(maxsize=8)
def distribution_at(rates: Rates, state: str, n: int, t: float) -> analytic.Distribution:
    last = reach(rates, n, t)
    if last <= _SMALL_COUNT:
        with contextlib.suppress(AnalyticError):  # rates too far apart for its control of each step
            return analytic.Switch(**rates._asdict()).transient(t, state=state, n=n)
    p_on, p_off = distributions_after(rates, _point_mass(state, n, last + 1), t)[:, :, 0].T
    return analytic.Distribution(p_on, p_off, 0.0)


def fractions_on(rates: Rates, state: str, n: int, times: Floats) -> list[float]:
    last = reach(rates, n, times[-1])
    if last <= _SMALL_COUNT:
        return [distribution_at(rates, state, n, t).fraction_on for t in times]
    return [float(chance[int(state == "off"), n]) for chance in chances_on(rates, last, times)]


def fraction_on_after(before: Rates, state: str, n: int, change: float, after: Rates, t: float) -> float:
    """At ``t``, when the flip rates were changed at the time ``change``."""
    start = distribution_at(before, state, n, change)
    last = max(start.n.size - 1, reach(before, n, t))
    is_on = np.zeros((last + 1, 2, 1))
    is_on[:, 0] = 1
    chances = means_after(after, is_on, t - change, start.n.size - 1).values
    chance_on, chance_off = chances[: start.n.size, :, 0].T
    return float(np.clip(start.p_on @ chance_on + start.p_off @ chance_off, 0, 1))


@dataclass(frozen=True)
class Shift:
    """At that ``time``, an event raises both k4 rates by ``rise``, as more FimB would."""

    time: float
    rise: float

    def after(self, rates: Rates) -> Rates:
        return rates._replace(k4_on=rates.k4_on + self.rise, k4_off=rates.k4_off + self.rise)


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchExperiment(Experiment):
    """From ``state`` with ``n`` molecules. If ``trapped``, the switch cannot return, and then makes no R1."""

    state: str
    n: int
    trapped: bool = False
    shift: Shift | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """``main`` runs until the switch has relaxed, and ``film`` has steps short enough to show a dwell.

    ``distance`` is the total variation between ``late`` and the steady state, or NaN if there is none.
    """

    rates: Rates
    main: SwitchExperiment
    film: SwitchExperiment
    survival: tuple[SwitchExperiment, SwitchExperiment]
    distance: float

    @cached_property
    def switch(self) -> analytic.Switch:
        return analytic.Switch(**self.rates._asdict())

    @property
    def early(self) -> analytic.Distribution:
        return distribution_at(self.rates, self.main.state, self.main.n, self.main.end / STEPS)

    @property
    def late(self) -> analytic.Distribution:
        return distribution_at(self.rates, self.main.state, self.main.n, self.main.end)


def _rounded(time: float) -> float:
    """Two digits, which the C solvers print exactly."""
    return float(f"{time:.2g}")


def work_rate(rates: Rates, p_on: Floats, p_off: Floats) -> Work:
    """The work in a unit of time, for cells with that distribution."""
    n = np.arange(p_on.size)
    flips = (rates.k4_on + rates.k3_on * n) @ p_on + (rates.k4_off + rates.k3_off * n) @ p_off
    others = rates.k2 * p_on.sum() + rates.k1 * (n @ (p_on + p_off))
    return Work(max(0.0, float(flips + others)), max(0.0, float(flips)))


def _most_events(rates: Rates, n: int) -> float:
    """The most reactions in one trajectory that starts with ``n`` molecules."""
    plateau = rates.k2 / rates.k1 if rates.k1 else 0
    return max(_MOST_EVENTS, 2 * _TURNOVERS * max(plateau, n))


class _RoughDistribution:
    """A rough distribution, carried forward in growing strides to see how long a run should be.

    A stride takes a few fixed steps. They blur a wave of counts that is still travelling, but give means
    well, and give the whole distribution by the time that it nears the steady state.
    """

    def __init__(self, rates: Rates, state: str, n: int) -> None:
        self._rates = rates
        self._n = n
        self._p = _point_mass(state, n, n + 1)
        self._rate = work_rate(rates, *self._p[:, :, 0].T)
        self.time = 0.0
        self.work = Work(0.0, 0.0)
        fastest = rates.k2 + rates.k4_on + rates.k4_off + (rates.k3_on + rates.k3_off) * max(n, 1)
        lifetime = 1 / rates.k1 if rates.k1 else math.inf
        self._first_stride = _rounded(min(lifetime, 1000 / (fastest or 1.0)))
        self._last_time = _CLOCK_RANGE / fastest if fastest else math.inf

    def advance(self, latest: float = math.inf) -> None:
        end = min(latest, _rounded(self.time * _GROWTH) or self._first_stride)
        added = max(0, highest_count(self._rates, self._n, end) + 1 - len(self._p))
        padded = np.pad(self._p, ((0, added), (0, 0), (0, 0)))
        self._p = stepped(self._rates, padded, end - self.time, _STEPS_OF_A_STRIDE, forward=True)
        rate_after = work_rate(self._rates, *self._p[:, :, 0].T)
        self.work += (self._rate + rate_after) * ((end - self.time) / 2)
        self._rate = rate_after
        self.time = end

    def can_go_on(self, most_events: float) -> bool:
        # With no decay, nothing but the length of the run bounds the count.
        unbounded = not self._rates.k1 and most_born(self._rates, self.time) > LARGEST_CHECKED_COUNT / 10
        has_room = self.work.events <= most_events / _ROOM_FOR_A_STRIDE
        return has_room and self.time <= self._last_time and not unbounded

    def distance(self, steady: analytic.Distribution) -> float:
        gap = np.zeros((max(len(self._p), steady.n.size), 2))
        gap[: len(self._p)] = self._p[:, :, 0]
        gap[: steady.n.size] -= np.column_stack([steady.p_on, steady.p_off])
        return min(1.0, float(np.abs(gap).sum() / 2))


def _survival(switch: analytic.Switch, state: str, most_events: float) -> SwitchExperiment:
    """From no molecules when on, and from the plateau when off, until nine in ten have flipped."""
    n = 0
    if state == "off":
        n = math.ceil(switch.k2 / switch.k1) if switch.k1 else 1
    dwell = switch.flip_time(state, n0=n)
    end = float(dwell.ppf(0.9 * dwell.cdf(math.inf)))
    if not 0 < end < math.inf:
        end = 1 / (switch.k1 or max(switch.rates.values()) or 1.0)
    if state == "on" and switch.k2:
        end = min(end, most_events / (2 * switch.k2))
    events = 2 * switch.k2 * min(end, dwell.mean()) if state == "on" else n
    return SwitchExperiment(
        name=f"survival_{state}",
        state=state,
        n=n,
        end=_rounded(end),
        work=Work(events, 1),
        trapped=True,
        weight=0.15,
    )


def ideal_frame(switch: analytic.Switch) -> float:
    """A step short enough to show the shape of the on dwells. It is infinite if they need never end."""
    return switch.flip_time("on", n0=0).median() / _FRAMES_PER_DWELL


def _film(rates: Rates, latest: float) -> SwitchExperiment:
    end = min(latest, FRAMES * ideal_frame(analytic.Switch(**rates._asdict())))
    course = _RoughDistribution(rates, "on", 0)
    while course.time < end and course.can_go_on(_most_events(rates, 0) / 4):
        course.advance(end)
    end = float(f"{FRAMES * _rounded(course.time / FRAMES):.4g}")
    return SwitchExperiment(name="film", state="on", n=0, end=end, work=course.work, steps=FRAMES, weight=0.5)


@lru_cache(maxsize=RATE_SETS_KEPT)
def plan(rates: Rates, state: str, n: int) -> Plan:
    """The main experiment runs until the switch has relaxed, or a trajectory has become too long."""
    switch = analytic.Switch(**rates._asdict())
    try:
        steady = switch.steady_state()
    except AnalyticError:
        steady = None
    most_events = _most_events(rates, n)
    slowest = min((rate for rate in rates if rate), default=1.0)
    longest = (_LONGEST_UNSETTLED_RUN if steady is None else _LONGEST_RUN) / slowest
    course = _RoughDistribution(rates, state, n)
    while True:
        course.advance()
        distance = math.nan if steady is None else course.distance(steady)
        if distance < RELAXED or course.time > longest or not course.can_go_on(most_events):
            break
    main = SwitchExperiment(name="main", state=state, n=n, end=course.time, work=course.work, weight=1.0)
    survival = (_survival(switch, "on", most_events), _survival(switch, "off", most_events))
    return Plan(rates, main, _film(rates, 2 * main.end), survival, distance)
