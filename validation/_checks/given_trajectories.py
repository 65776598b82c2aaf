"""Judging trajectories that were made elsewhere, from any start and on any grid."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analytic._internal import Integers, Rates, most_born

from .._experiments import LARGEST_CHECKED_COUNT, Batch, Steps, capped, coded, highest_count, residuals_of
from .._inputs import Trajectories
from .._simulators import Kind
from .._statistics import Floats
from .event_scores import EventCounts
from .families import FAMILIES
from .family import Case, Finding, PlannedFamily

_FAMILIES = [family for family in FAMILIES if not issubclass(family, PlannedFamily)]
RECORDED_TESTS = sum(len(family.checks) for family in _FAMILIES if family.statistical)

# Each length of step needs its own exact law. Beyond this many, steps are lengthened to share them.
_MOST_LENGTHS = 128
_SAME_LENGTH = 1e-6
_MOST_ADDED_EVENTS = 3e8


def _top(rates: Rates, starts: Integers, counts: Integers, duration: float) -> int:
    """The highest count that a correct trajectory could reach, or at least well above any that did."""
    first, most = int(starts.max()), int(counts.max())
    top = highest_count(rates, first, duration) if most_born(rates, duration) < 1e15 else math.inf
    if min(top, most) > 1.1 * LARGEST_CHECKED_COUNT:
        raise ValueError(
            f"R1 reaches {most:,}, and trajectories can be checked up to {LARGEST_CHECKED_COUNT:,}"
        )
    return int(min(top, max(2 * most + 100, 1000)))


def _simulated_further(codes: Integers, extra: Floats, rates: Rates, rng: np.random.Generator) -> Integers:
    """The states after a further time each, by Gillespie's direct method."""
    n, off, left = codes >> 1, codes & 1, extra.copy()
    going = np.flatnonzero(left > 0)
    while going.size:
        count, is_off = n[going], off[going]
        flip = np.where(is_off, rates.k4_off + rates.k3_off * count, rates.k4_on + rates.k3_on * count)
        birth = rates.k2 * (1 - is_off)
        total = flip + birth + rates.k1 * count
        with np.errstate(divide="ignore"):
            left[going] -= rng.standard_exponential(going.size) / total
        u, fires = rng.random(going.size) * total, left[going] > 0
        off[going] ^= fires & (u < flip)
        n[going] += fires * np.where(u < flip, 0, np.where(u < flip + birth, 1, -1))
        going = going[fires]
    return 2 * n + off


def _lengthened(steps: Steps, lengths: Floats, count: int, rates: Rates, rng: np.random.Generator) -> Steps:
    """Each step carried on exactly to the next of ``count`` lengths. A right step stays right."""
    ordered = np.sort(lengths)
    shares = np.cumsum(ordered)
    ladder = np.unique(ordered[np.searchsorted(shares, shares[-1] * (np.arange(1, count + 1) / count))])
    kind = np.searchsorted(ladder, lengths)
    extra, end = ladder[kind] - lengths, capped(steps.end, steps.top)
    per_molecule = rates.k1 + max(rates.k3_on, rates.k3_off)
    events = extra * (2 * (rates.k2 + max(rates.k4_on, rates.k4_off)) + per_molecule * (end >> 1))
    if events.sum() > _MOST_ADDED_EVENTS or events.max() > _MOST_ADDED_EVENTS / 300:
        raise ValueError(f"the steps have too many different lengths: at these rates, use at most {count}")
    end = np.where(end == steps.end, _simulated_further(end, extra, rates, rng), steps.end)
    return replace(steps, end=end, kind=kind, lengths=ladder, contiguous=False)


@dataclass(frozen=True)
class Judgement:
    findings: list[Finding]
    notes: list[str]


def _as_batch(recorded: Trajectories) -> Batch:
    return Batch(None, recorded.counts[:, :, None])


def judge_recorded(recorded: Trajectories, rates: Rates, kind: Kind, alpha: float, seed: int) -> Judgement:
    """A row disagrees below ``alpha``."""
    rows = _as_batch(recorded)
    codes = coded(rows.n[:, 0], rows.on[:, 0])
    ends = np.flatnonzero(recorded.index > 0)
    lengths, index = recorded.time[ends] - recorded.time[ends - 1], recorded.index[ends] - 1
    duration = float((recorded.time[ends] - recorded.time[ends - index - 1]).max())
    if most_born(rates, float(lengths.max())) > LARGEST_CHECKED_COUNT:
        raise ValueError(
            f"one step could make more than the limit of {LARGEST_CHECKED_COUNT:,} molecules of R1"
        )
    top = _top(rates, codes[recorded.index == 0] >> 1, codes >> 1, duration)

    _, kinds = np.unique(np.rint(np.log(lengths / np.median(lengths)) / _SAME_LENGTH), return_inverse=True)
    times = np.empty(index.max() + 1)
    times[index] = recorded.time[ends]
    steps = Steps(
        series="given",
        index=index,
        start=codes[ends - 1],
        end=codes[ends],
        kind=kinds,
        lengths=np.bincount(kinds, lengths) / np.bincount(kinds),
        top=top,
        longest=times.size,
        times=times if (times[index] == recorded.time[ends]).all() else None,
    )
    # The trajectories may well have been made with this very seed, and our numbers must not be theirs.
    rng, notes = np.random.default_rng([seed, int(recorded.digest, 16)]), []
    most = int(np.clip(300_000 / top, 12, _MOST_LENGTHS))
    if (distinct := steps.lengths.size) > most:
        steps = _lengthened(steps, lengths, most, rates, rng)
        added = 1 - lengths.sum() / steps.lengths[steps.kind].sum()
        notes.append(
            f"The steps have {distinct:,} different lengths, so each was carried on exactly to one of "
            f"{steps.lengths.size}. That supplied {added:.1%} of the time, and an error in a rate appears "
            "about that much smaller. The output times must not depend on the trajectory."
        )

    case = Case(rates, kind, alpha)
    families = [family(case) for family in _FAMILIES]
    residuals = residuals_of(steps, rates, rng)
    events = recorded.events and EventCounts(recorded.events, rates)
    for family in families:
        family.observe(_as_batch(recorded.events or recorded))
        if events:
            family.observe_events(events)
        family.observe_steps(residuals)
    return Judgement([finding for family in families for finding in family.findings()], notes)
