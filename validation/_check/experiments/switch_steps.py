"""The switch's output steps, with residuals and ranks from the exact law of where a step ends.

The switch is a Markov process, so each step of each trajectory is a fresh draw from this law, whatever came
before. A state is coded as ``2 n`` if on and ``2 n + 1`` if off. So ``code >> 1`` is the count, and
``code & 1`` is 1 if the switch is off.

A step's rank is the exact probability of an outcome below the one seen, with ties broken at random. It needs
the whole transition matrix, which is tabulated up to ``k2/k1`` of about 400. Residuals and scores need only
the backward equation, and so work at any count.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from analytic._internal import Rates, distributions_after, means_after, most_born

from ..._arrays import Floats, Integers
from ..._errors import InputError
from ..statistics import Sums
from .batches import StepResiduals, Steps
from .direct_method import DirectMethod
from .plan import LARGEST_CHECKED_COUNT, RATE_SETS_KEPT, SwitchExperiment, distribution_at, highest_count
from .switch_models import SwitchBatch, switch_process

# The whole transition matrix is tabulated up to this count. Its cost grows as the 2.5th power.
LARGEST_TABLE = 600
# The residuals of a step: whether it flipped, its count, and how far its count lay from the middle.
_RESIDUALS = ("flips", "count", "spread of the count")
# Added to a variance before dividing by it, so that a step which is all but certain weighs little.
_FLIP_FLOOR = 0.01
_COUNT_FLOOR = 0.25
# A faulty solver's count is cut off here, so that its code cannot overflow.
_LARGEST_CODED = 2**40
# Each length of step needs its own exact law. Beyond this many, steps are lengthened to share them.
_MOST_LENGTHS = 128
# Lengths that differ by this share are taken as one, since times in a file are rounded.
_SAME_LENGTH = 1e-6
# Lengthening is refused if it would mean simulating more reactions than this.
_MOST_ADDED_EVENTS = 3e8


def powers(size: int, scale: float, degree: int) -> Floats:
    """The functions ``(n / scale - 1/2)^j`` on each state, for ``j`` up to ``degree``: those of on first."""
    functions = np.zeros((size, 2, 2, degree + 1))
    functions[:, 0, 0] = functions[:, 1, 1] = np.vander(np.arange(size) / scale - 0.5, degree + 1, True)
    return functions.reshape(size, 2, -1)


@dataclass(frozen=True, eq=False)
class Ranks:
    """Randomised probability transforms: of the state at the end, and of the count given that state.

    For a correct solver they are all independent and uniform. A high ``state`` rank is a flip. They are NaN
    where the law is not tabulated.
    """

    state: Floats
    count: Floats


class StepLaw:
    """For steps of one ``length``, from counts up to ``top``.

    Means and variances need only the backward equation, so they are known from every start. Ranks are too if
    ``top`` is at most ``LARGEST_TABLE``, and otherwise only from the state ``origin``.
    """

    def __init__(self, rates: Rates, length: float, top: int, origin: int) -> None:
        self._rates = rates
        self._length = length
        self._top = top
        self._origin = origin
        self.is_tabulated = top <= LARGEST_TABLE
        functions = powers(highest_count(rates, top, length) + 1, top, 2)
        means = means_after(rates, functions, length, top).values[: top + 1].reshape(-1, 2, 3)
        weight, first, second = np.moveaxis(means, 2, 0)
        # An end this unlikely has no reliable moments, and is judged as a flip alone.
        self.resolved = weight > 1e-7
        weight_or_one = np.where(self.resolved, weight, 1.0)
        centre = first / weight_or_one
        # Each by the start's code, and the state at the end.
        self.chance = np.clip(weight, 0, 1)
        self.mean = top * (centre + 0.5)
        self.variance = top**2 * np.maximum(second / weight_or_one - centre**2, 0)

    @cached_property
    def _cumulative(self) -> Floats:
        """By start, state at the end and count: the probability of that state with fewer molecules."""
        size = self._top + 1
        if self.is_tabulated:
            p = distributions_after(self._rates, np.eye(2 * size).reshape(size, 2, -1), self._length).T
        else:
            n, off = divmod(self._origin, 2)
            exact = distribution_at(self._rates, "off" if off else "on", n, self._length)
            p = np.zeros((1, 2, size))
            p[0, :, : exact.n.size] = exact.p_on[:size], exact.p_off[:size]
        return np.pad(p.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    def ranks(self, start: Integers, end: Integers, rng: np.random.Generator) -> Ranks:
        flip = self.chance[start, 1 - (start & 1)]
        u = rng.random(start.size)
        state = np.where((start ^ end) & 1, 1 - flip * u, (1 - flip) * u)

        known = slice(None) if self.is_tabulated else np.flatnonzero(start == self._origin)
        row = start if self.is_tabulated else 0
        n = end[known] >> 1
        off = end[known] & 1
        below = self._cumulative[row, off, n]
        up_to = self._cumulative[row, off, n + 1]
        u = rng.random(n.size)
        count = np.full(start.size, np.nan)
        total = np.maximum(self._cumulative[row, off, -1], 1e-300)
        count[known] = np.where(self.resolved[start[known], off], (below + u * (up_to - below)) / total, u)
        return Ranks(state, count)

    def exceedances(self, start: Integers, end: Integers) -> Sums:
        """For each count of a tabulated law: the steps that end above it, less the number expected to."""
        size = self._top + 1
        tally = np.bincount(start * size + (end >> 1), minlength=2 * size * size).reshape(-1, size)
        seen = np.flatnonzero(tally.any(axis=1))
        visits = tally[seen].sum(axis=1)
        above = visits[:, None] - tally[seen].cumsum(axis=1)
        p = np.clip(1 - self._cumulative[seen].sum(axis=1)[:, 1:], 0, 1)
        observed = (above * (1 - 2 * p)).sum(axis=0) + visits @ p**2
        return Sums(above.sum(axis=0) - visits @ p, np.maximum(observed, 0), visits @ (p * (1 - p)))

    def probability_bound(self, start: Integers, end: Integers) -> Floats:
        """The probability of each step, or more than that where it is not tabulated."""
        n = end >> 1
        off = end & 1
        if self.is_tabulated:
            return self._cumulative[start, off, n + 1] - self._cumulative[start, off, n] + 1e-10
        # Whatever the flips, the count is binomial survivors plus Poisson births. A sum of such terms with
        # variance v takes no value with a probability much above 0.4 / sqrt(v).
        kept = np.exp(-self._rates.k1 * self._length)
        survivors = np.minimum(n, (start >> 1) * kept)
        variance = survivors * (1 - kept) + np.maximum(n - survivors - 5 * np.sqrt(survivors * (1 - kept)), 0)
        return (self.chance[start, off] + 1e-10) / np.sqrt(np.maximum(variance, 1))


_step_law = lru_cache(maxsize=2 * RATE_SETS_KEPT)(StepLaw)  # for the main run and the film


def _coded(n: Floats, on: Floats) -> Integers:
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
    most = int(counts.max())
    top = highest_count(rates, int(starts.max()), duration) if most_born(rates, duration) < 1e15 else math.inf
    if min(top, most) > 1.1 * LARGEST_CHECKED_COUNT:
        raise InputError(
            f"R1 reaches {most:,}, and trajectories can be checked up to {LARGEST_CHECKED_COUNT:,}"
        )
    return int(min(top, max(2 * most + 100, 1000)))


def _lengthened(steps: CodedSteps, count: int, rates: Rates, rng: np.random.Generator) -> CodedSteps:
    """Each step carried on exactly to the next of ``count`` lengths. A right step stays right."""
    lengths = steps.later - steps.time
    # Each rung of the ladder stands for an equal share of the total time.
    ordered = np.sort(lengths)
    shares = np.cumsum(ordered)
    ladder = np.unique(ordered[np.searchsorted(shares, shares[-1] * (np.arange(1, count + 1) / count))])
    kind = np.searchsorted(ladder, lengths)
    extra = ladder[kind] - lengths
    end = capped(steps.end, steps.top)
    per_molecule = rates.k1 + max(rates.k3_on, rates.k3_off)
    events = extra * (2 * (rates.k2 + max(rates.k4_on, rates.k4_off)) + per_molecule * (end >> 1))
    if events.sum() > _MOST_ADDED_EVENTS or events.max() > _MOST_ADDED_EVENTS / 300:
        raise InputError(f"the steps have too many different lengths: at these rates, use at most {count}")
    counts = np.array([end >> 1, 1 - (end & 1), end & 1], float)
    direct = DirectMethod.of(switch_process(rates), 0)
    n, on, _ = direct.draws(counts, np.zeros_like(extra), extra, 1, rng).ends[0]
    note = (
        f"The steps have {steps.lengths.size:,} different lengths, so each was extended by exact simulation "
        f"to one of {ladder.size} lengths. That supplied {extra.sum() / ladder[kind].sum():.1%} of the time, "
        "so an error in a rate looks about that much smaller. The output times must not depend on the "
        "trajectory."
    )
    end = np.where(end == steps.end, _coded(n, on), steps.end)
    return replace(steps, end=end, kind=kind, lengths=ladder, note=note)


def coded_steps(batch: SwitchBatch, rates: Rates, rng: np.random.Generator) -> CodedSteps:
    """Trajectories made elsewhere may have any starts and any times."""
    codes = _coded(*batch.finite[:2])
    steps = Steps.of(batch, codes)
    experiment = batch.experiment
    if isinstance(experiment, SwitchExperiment):
        lengths = np.array([experiment.end / experiment.steps])
        top = highest_count(rates, experiment.n, experiment.end)
        return CodedSteps(**vars(steps), kind=np.zeros_like(steps.index), lengths=lengths, top=top)
    lengths = steps.later - steps.time
    if most_born(rates, float(lengths.max())) > LARGEST_CHECKED_COUNT:
        raise InputError(
            f"one step could make more than the limit of {LARGEST_CHECKED_COUNT:,} molecules of R1"
        )
    duration = float((steps.later - steps.time[np.arange(len(steps)) - steps.index]).max())
    top = _top(rates, codes[batch.firsts] >> 1, codes >> 1, duration)
    _, kind = np.unique(np.rint(np.log(lengths / np.median(lengths)) / _SAME_LENGTH), return_inverse=True)
    mean_lengths = np.bincount(kind, lengths) / np.bincount(kind)
    uneven = CodedSteps(**vars(steps), kind=kind, lengths=mean_lengths, top=top)
    # A law costs more at higher counts, so fewer can be afforded.
    most_lengths = int(np.clip(300_000 / top, 12, _MOST_LENGTHS))
    return _lengthened(uneven, most_lengths, rates, rng) if mean_lengths.size > most_lengths else uneven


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
        start = capped(steps.start[chosen], steps.top)
        end = capped(steps.end[chosen], steps.top)
        law = _step_law(rates, length, steps.top, int(start[0]))

        chance = law.chance[start, 1 - (start & 1)]
        variance = chance * (1 - chance)
        residuals[0, chosen] = (((start ^ end) & 1) - chance) / np.sqrt(variance + _FLIP_FLOOR)
        variances[0, chosen] = variance / (variance + _FLIP_FLOOR)

        outcome = 2 * start + (end & 1)
        resolved = law.resolved.take(outcome)
        variance = law.variance.take(outcome)
        residuals[1, chosen] = (
            resolved * ((end >> 1) - law.mean.take(outcome)) / np.sqrt(variance + _COUNT_FLOOR)
        )
        variances[1, chosen] = resolved * variance / (variance + _COUNT_FLOOR)

        ranks = law.ranks(start, end, rng)
        state_rank[chosen] = ranks.state
        count_rank[chosen] = ranks.count
        log_chance[chosen] = np.log(law.probability_bound(start, end))
        if law.is_tabulated:
            exceedances.add(law.exceedances(start, end))

    # The second Legendre polynomial of the rank. Where the count is certain, the rank is only our own noise.
    weight = np.where(np.isnan(count_rank), 0.0, variances[1])
    u = np.nan_to_num(count_rank)
    residuals[2] = weight * np.sqrt(5) * (6 * u * (u - 1) + 1)
    variances[2] = weight**2
    return SwitchResiduals(
        steps=steps,
        names=_RESIDUALS,
        values=residuals,
        variances=variances,
        ranks=Ranks(state_rank, count_rank),
        log_chance=log_chance,
        exceedances=exceedances,
    )
