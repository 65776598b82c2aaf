"""Trajectories as a flat list of output steps, each with how far it fell from what was expected."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analytic._internal import Integers, Rates

from .._statistics import Floats, PathHashes, Sums
from .step_law import LARGEST_TABLE, Ranks, step_law

# The residuals of a step: whether it flipped, its count, and how far its count lay from the middle.
RESIDUALS = ("flips", "count", "spread of the count")

# Added to a variance before dividing by it, so that a step which is all but certain weighs little.
_FLIP_FLOOR, _COUNT_FLOOR = 0.01, 0.25
_LARGEST_CODED = 2**40


def coded(n: Floats, on: Floats) -> Integers:
    """The nearest state's code. The invariants see whatever was not a state."""
    return 2 * np.clip(np.rint(n), 0, _LARGEST_CODED).astype(np.int64) + (on < 0.5)


def capped(codes: Integers, top: int) -> Integers:
    return np.minimum(codes, 2 * top + (codes & 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Steps:
    """In order of trajectory and then of time. ``index`` counts from 0 in each trajectory.

    Step ``i`` goes from the code ``start[i]`` to ``end[i]`` in the time ``lengths[kind[i]]``. No trajectory
    should pass the count ``top``, or has more than ``longest`` steps. Steps of one ``series`` come from one
    experiment, and ``times`` are those at which each index ends, if all trajectories share them.
    """

    series: str
    index: Integers
    start: Integers
    end: Integers
    kind: Integers
    lengths: Floats
    top: int
    longest: int
    times: Floats | None
    # Whether each step starts where the last one ended. It does unless the steps were lengthened.
    contiguous: bool = True

    @classmethod
    def on_grid(cls, series: str, codes: Integers, times: Floats, top: int) -> "Steps":
        """From codes by trajectory and evenly spaced time."""
        longest = times.size - 1
        index = np.tile(np.arange(longest), len(codes))
        return cls(
            series=series,
            index=index,
            start=codes[:, :-1].ravel(),
            end=codes[:, 1:].ravel(),
            kind=np.zeros_like(index),
            lengths=np.array([(times[-1] - times[0]) / longest]),
            top=top,
            longest=longest,
            times=times[1:],
        )

    def __len__(self) -> int:
        return self.index.size

    @cached_property
    def trajectory(self) -> Integers:
        return np.cumsum(self.index == 0) - 1

    @cached_property
    def by_length(self) -> dict[float, slice | NDArray[np.intp]]:
        if self.lengths.size == 1:
            return {float(self.lengths[0]): slice(None)}
        return {float(length): np.flatnonzero(self.kind == kind) for kind, length in enumerate(self.lengths)}

    def within_top(self) -> "Steps":
        return replace(self, start=capped(self.start, self.top), end=capped(self.end, self.top))


@dataclass(frozen=True, eq=False)
class StepResiduals:
    """How far each step fell from what its law expects.

    ``values`` has a row for each of ``RESIDUALS``. Whatever came before, each has mean 0 and the matching
    one of ``variances``, which is at most 1. ``log_chance`` bounds each step's log probability from above.
    """

    steps: Steps
    values: Floats
    variances: Floats
    ranks: Ranks
    log_chance: Floats
    # By count, for the steps whose law is tabulated.
    exceedances: Sums

    def paths(self, position: Integers, chosen: NDArray[np.bool_] | slice = slice(None)) -> PathHashes:
        """Of the ``chosen`` steps, among which a path begins wherever ``position`` is 0."""
        codes = (part[chosen] for part in (self.steps.start, self.steps.end, self.steps.kind))
        return PathHashes.of(position[chosen], codes, self.log_chance[chosen])


def residuals_of(steps: Steps, rates: Rates, rng: np.random.Generator) -> StepResiduals:
    inside = steps.within_top()
    residuals, variances = np.empty((2, len(RESIDUALS), len(steps)))
    state_rank, count_rank, log_chance = np.empty((3, len(steps)))
    exceedances = Sums.zeros(LARGEST_TABLE + 1)
    for length, chosen in steps.by_length.items():
        start, end = inside.start[chosen], inside.end[chosen]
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
    return StepResiduals(steps, residuals, variances, Ranks(state_rank, count_rank), log_chance, exceedances)
