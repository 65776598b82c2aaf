"""The switch's output steps in a compact code, with residuals and ranks from their exact law."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

import fim_model
from analytic._internal import Integers, Rates, most_born
from fim_model._internal import Process

from ..._errors import InputError
from ..._exact import exact_process
from ..statistics import Floats, Sums
from .batches import Batch, StepResiduals, Steps
from .direct_method import DirectMethod
from .exact import LARGEST_CHECKED_COUNT, highest_count
from .plan import RATE_SETS_KEPT, SwitchExperiment
from .step_law import LARGEST_TABLE, Ranks, step_law

SPECIES = ("R1", "S_on", "S_off")
# The residuals of a step: whether it flipped, its count, and how far its count lay from the middle.
_RESIDUALS = ("flips", "count", "spread of the count")

# Added to a variance before dividing by it, so that a step which is all but certain weighs little.
_FLIP_FLOOR, _COUNT_FLOOR = 0.01, 0.25
_LARGEST_CODED = 2**40
# Each length of step needs its own exact law. Beyond this many, steps are lengthened to share them.
_MOST_LENGTHS, _SAME_LENGTH, _MOST_ADDED_EVENTS = 128, 1e-6, 3e8


@lru_cache(maxsize=4 * RATE_SETS_KEPT)
def switch_process(rates: Rates) -> Process:
    """The plain switch, with a reaction for each rate that is not zero, named for that rate."""
    process = exact_process(fim_model.FimSwitch(**rates._asdict()))
    by_rate = {reaction.rate: reaction for reaction in process.network.reactions}
    reactions = [replace(by_rate[name], name=name) for name, rate in rates._asdict().items() if rate]
    return replace(process, network=replace(process.network, reactions=reactions))


class SwitchBatch(Batch):
    """Its species are R1, S_on and S_off. ``n``, ``on`` and ``off`` are by trajectory and time."""

    @cached_property
    def finite(self) -> Floats:
        """Values that are safe to add up. The invariants see those that were not."""
        return (
            self.values if np.abs(self.values).max() < 1e30 else np.nan_to_num(self.values).clip(-1e30, 1e30)
        )

    @property
    def n(self) -> Floats:
        return self.finite[0].reshape(len(self), -1)

    @property
    def on(self) -> Floats:
        return self.finite[1].reshape(len(self), -1)

    @property
    def off(self) -> Floats:
        return self.finite[2].reshape(len(self), -1)


def coded(n: Floats, on: Floats) -> Integers:
    """The nearest state's code. The invariants see whatever was not a state."""
    return 2 * np.clip(np.rint(n), 0, _LARGEST_CODED).astype(np.int64) + (on < 0.5)


def capped(codes: Integers, top: int) -> Integers:
    return np.minimum(codes, 2 * top + (codes & 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class CodedSteps(Steps):
    """Step ``i`` goes from one code to another in the time ``lengths[kind[i]]``.

    No trajectory should pass the count ``top``.
    """

    kind: Integers
    lengths: Floats
    top: int
    # If the steps were lengthened, they no longer start where the last one ended, and this says so.
    note: str = ""

    @cached_property
    def by_length(self) -> dict[float, slice | NDArray[np.intp]]:
        if self.lengths.size == 1:
            return {float(self.lengths[0]): slice(None)}
        return {float(length): np.flatnonzero(self.kind == kind) for kind, length in enumerate(self.lengths)}


def _top(rates: Rates, starts: Integers, counts: Integers, duration: float) -> int:
    """The highest count that a correct trajectory could reach, or at least well above any that did."""
    first, most = int(starts.max()), int(counts.max())
    top = highest_count(rates, first, duration) if most_born(rates, duration) < 1e15 else math.inf
    if min(top, most) > 1.1 * LARGEST_CHECKED_COUNT:
        raise InputError(
            f"R1 reaches {most:,}, and trajectories can be checked up to {LARGEST_CHECKED_COUNT:,}"
        )
    return int(min(top, max(2 * most + 100, 1000)))


def _lengthened(steps: CodedSteps, count: int, rates: Rates, rng: np.random.Generator) -> CodedSteps:
    """Each step carried on exactly to the next of ``count`` lengths. A right step stays right."""
    lengths = steps.later - steps.time
    shares = np.cumsum(ordered := np.sort(lengths))
    ladder = np.unique(ordered[np.searchsorted(shares, shares[-1] * (np.arange(1, count + 1) / count))])
    kind = np.searchsorted(ladder, lengths)
    extra, end = ladder[kind] - lengths, capped(steps.end, steps.top)
    per_molecule = rates.k1 + max(rates.k3_on, rates.k3_off)
    events = extra * (2 * (rates.k2 + max(rates.k4_on, rates.k4_off)) + per_molecule * (end >> 1))
    if events.sum() > _MOST_ADDED_EVENTS or events.max() > _MOST_ADDED_EVENTS / 300:
        raise InputError(f"the steps have too many different lengths: at these rates, use at most {count}")
    counts = np.array([end >> 1, 1 - (end & 1), end & 1], float)
    n, on, _ = DirectMethod.of(switch_process(rates), 0).draws(counts, 0 * extra, extra, 1, rng).ends[0]
    note = (
        f"The steps have {steps.lengths.size:,} different lengths, so each was carried on exactly to one of "
        f"{ladder.size}. That supplied {extra.sum() / ladder[kind].sum():.1%} of the time, and an error in a "
        "rate appears about that much smaller. The output times must not depend on the trajectory."
    )
    end = np.where(end == steps.end, coded(n, on), steps.end)
    return replace(steps, end=end, kind=kind, lengths=ladder, note=note)


def coded_steps(batch: SwitchBatch, rates: Rates, rng: np.random.Generator) -> CodedSteps:
    """Trajectories made elsewhere may have any starts and any times."""
    codes = coded(*batch.finite[:2])
    steps = Steps.of(batch, codes)
    if isinstance(experiment := batch.experiment, SwitchExperiment):
        lengths, top = (
            np.array([experiment.end / experiment.steps]),
            highest_count(rates, experiment.n, experiment.end),
        )
        return CodedSteps(**vars(steps), kind=np.zeros_like(steps.index), lengths=lengths, top=top)
    lengths = steps.later - steps.time
    if most_born(rates, float(lengths.max())) > LARGEST_CHECKED_COUNT:
        raise InputError(
            f"one step could make more than the limit of {LARGEST_CHECKED_COUNT:,} molecules of R1"
        )
    duration = float((steps.later - steps.time[np.arange(len(steps)) - steps.index]).max())
    top = _top(rates, codes[batch.firsts] >> 1, codes >> 1, duration)
    _, kind = np.unique(np.rint(np.log(lengths / np.median(lengths)) / _SAME_LENGTH), return_inverse=True)
    found = CodedSteps(
        **vars(steps), kind=kind, lengths=np.bincount(kind, lengths) / np.bincount(kind), top=top
    )
    most = int(np.clip(300_000 / top, 12, _MOST_LENGTHS))
    return _lengthened(found, most, rates, rng) if found.lengths.size > most else found


@dataclass(frozen=True, eq=False, kw_only=True)
class SwitchResiduals(StepResiduals):
    """``log_chance`` bounds each step's log probability from above.

    ``exceedances`` are by count, for the steps whose law is tabulated.
    """

    steps: CodedSteps
    ranks: Ranks
    log_chance: Floats
    exceedances: Sums


def residuals_of(steps: CodedSteps, rates: Rates, rng: np.random.Generator) -> SwitchResiduals:
    residuals, variances = np.empty((2, len(_RESIDUALS), len(steps)))
    state_rank, count_rank, log_chance = np.empty((3, len(steps)))
    exceedances = Sums.zeros(LARGEST_TABLE + 1)
    for length, chosen in steps.by_length.items():
        start, end = capped(steps.start[chosen], steps.top), capped(steps.end[chosen], steps.top)
        law = step_law(rates, length, steps.top, int(start[0]))

        chance = law.chance[start, 1 - (start & 1)]
        variance = chance * (1 - chance)
        residuals[0, chosen] = (((start ^ end) & 1) - chance) / np.sqrt(variance + _FLIP_FLOOR)
        variances[0, chosen] = variance / (variance + _FLIP_FLOOR)

        outcome = 2 * start + (end & 1)
        resolved, variance = law.resolved.take(outcome), law.variance.take(outcome)
        residuals[1, chosen] = (
            resolved * ((end >> 1) - law.mean.take(outcome)) / np.sqrt(variance + _COUNT_FLOOR)
        )
        variances[1, chosen] = resolved * variance / (variance + _COUNT_FLOOR)

        ranks = law.ranks(start, end, rng)
        state_rank[chosen], count_rank[chosen] = ranks.state, ranks.count
        log_chance[chosen] = np.log(law.probability_bound(start, end))
        if law.tabulated:
            exceedances.add(law.exceedances(start, end))

    # The second Legendre polynomial of the rank. Where the count is certain, the rank is only our own noise.
    weight = np.where(np.isnan(count_rank), 0.0, variances[1])
    u = np.nan_to_num(count_rank)
    residuals[2], variances[2] = weight * np.sqrt(5) * (6 * u * (u - 1) + 1), weight**2
    return SwitchResiduals(
        steps=steps,
        names=_RESIDUALS,
        values=residuals,
        variances=variances,
        ranks=Ranks(state_rank, count_rank),
        log_chance=log_chance,
        exceedances=exceedances,
    )
