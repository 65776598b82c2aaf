"""What to simulate at one rate set, and the exact answers. Nothing here depends on the solver."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

import analytic

from .statistics import Floats

STEPS = 10
RELAXED = 0.01


@dataclass(frozen=True, eq=False)
class Experiment:
    """Trajectories from one start, reported at ``STEPS`` even steps. ``events`` is expected of each.

    If ``trapped``, the switch cannot return to ``state``, and makes no R1 once it has left. ``weight`` is the
    share of a solver's budget that the experiment may take.
    """

    state: str
    n: int
    end: float
    events: float
    trapped: bool = False
    weight: float = 1.0

    @property
    def times(self) -> Floats:
        return np.linspace(0, self.end, STEPS + 1)


@dataclass(frozen=True, eq=False)
class Plan:
    """``distance`` is the total variation between ``late`` and the steady state, or NaN if there is none."""

    switch: analytic.Switch
    main: Experiment
    early: analytic.Distribution
    late: analytic.Distribution
    distance: float
    survival: tuple[Experiment, Experiment]


def _rounded(time: float) -> float:
    """Two digits, which the C solvers print exactly."""
    return float(f"{time:.2g}")


def event_rate(switch: analytic.Switch, p: analytic.Distribution) -> float:
    on = switch.k2 + switch.k4_on + (switch.k1 + switch.k3_on) * p.n
    return float((on * p.p_on + (switch.k4_off + (switch.k1 + switch.k3_off) * p.n) * p.p_off).sum())


def _distance(a: analytic.Distribution, b: analytic.Distribution) -> float:
    size = min(a.n.size, b.n.size)
    shared = np.minimum(a.p_on[:size], b.p_on[:size]) + np.minimum(a.p_off[:size], b.p_off[:size])
    return max(0.0, 1 - float(shared.sum()))


def _survival(switch: analytic.Switch, state: str, most_events: float) -> Experiment:
    """From no molecules when on, and from the plateau when off, until nine in ten have flipped."""
    n = 0 if state == "on" else math.ceil(switch.k2 / switch.k1) if switch.k1 else 1
    dwell = switch.flip_time(state, n0=n)
    end = float(dwell.ppf(0.9 * dwell.cdf(math.inf)))
    if not 0 < end < math.inf:
        end = 1 / (switch.k1 or max(switch.rates.values()) or 1.0)
    if state == "on" and switch.k2:
        end = min(end, most_events / (2 * switch.k2))
    events = 2 * switch.k2 * min(end, dwell.mean()) if state == "on" else n
    return Experiment(state, n, _rounded(end), events, trapped=True, weight=0.25)


@lru_cache(maxsize=4)
def plan(switch: analytic.Switch, state: str, n: int) -> Plan:
    """The main experiment runs until the switch has relaxed, or a trajectory has become too long."""
    try:
        steady = switch.steady_state()
    except ValueError:
        steady = None
    most_events = max(2e4, 60 * (switch.k2 / switch.k1 if switch.k1 else 0), 60 * n)
    fastest = switch.k2 + switch.k4_on + switch.k4_off + (switch.k3_on + switch.k3_off) * max(n, 1)
    end = _rounded(min(1 / switch.k1 if switch.k1 else math.inf, 1000 / (fastest or 1.0)))
    slowest = min((rate for rate in switch.rates.values() if rate), default=1.0)
    elapsed = events = 0.0
    rate = event_rate(switch, switch.transient(0, state=state, n=n))
    while True:
        late = switch.transient(end, state=state, n=n)
        before, rate = rate, event_rate(switch, late)
        events += (end - elapsed) * (before + rate) / 2
        distance = math.nan if steady is None else _distance(late, steady)
        if distance < RELAXED or events > most_events / 1.5 or end > (5 if steady is None else 1e3) / slowest:
            break
        elapsed, end = end, _rounded(end * 1.4)
    return Plan(
        switch,
        Experiment(state, n, end, events),
        switch.transient(end / STEPS, state=state, n=n),
        late,
        distance,
        (_survival(switch, "on", most_events), _survival(switch, "off", most_events)),
    )
