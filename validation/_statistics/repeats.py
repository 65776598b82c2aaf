"""Whether equal trajectories are more common than chance allows.

A new trajectory equals an earlier one with that one's probability, so we know how many to expect.
Likely paths repeat all the time and would drown the signal: only those below a probability are counted.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from .comparisons import Comparison, Floats, Integers

# Seeding each trajectory with a random 31-bit number is harmless, and makes a pair equal this often.
_SEED_COLLISION = 2.0**-31


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    values = (values ^ (values >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return values ^ (values >> np.uint64(29))


@dataclass(frozen=True, eq=False)
class PathHashes:
    """A hash of each path, and a bound on its log probability given its start."""

    key: NDArray[np.uint64]
    log_chance: Floats

    @classmethod
    def of(cls, position: Integers, codes: Iterable[Integers], log_chance: Floats) -> "PathHashes":
        """From steps that each have several ``codes``. A path begins wherever ``position`` is 0."""
        key = _mixed(position.astype(np.uint64) + np.uint64(1))
        for part in codes:
            key = _mixed(_mixed(key) + part.astype(np.uint64))
        firsts = np.flatnonzero(position == 0)
        return cls(np.add.reduceat(key, firsts), np.add.reduceat(log_chance, firsts))

    @classmethod
    def joined(cls, parts: list["PathHashes"]) -> "PathHashes":
        return cls(
            np.concatenate([part.key for part in parts]), np.concatenate([part.log_chance for part in parts])
        )

    def __len__(self) -> int:
        return self.key.size


def chance_of_repeats(
    paths: PathHashes, seeded: int, alpha: float, *, earlier: int | None = None
) -> Comparison:
    """A Poisson test of the repeats among paths from ``seeded`` trajectories. The effect is their share.

    With ``earlier``, it counts only the paths after that many which repeat one of those.
    """
    size = len(paths)
    _, first, original = np.unique(paths.key, return_index=True, return_inverse=True)
    place = np.arange(size)
    if earlier is None:
        repeats, chances_left, pairs = first[original] < place, size - 1 - first, seeded * (seeded - 1) / 2
    else:
        repeats = (first[original] < earlier) & (place >= earlier)
        chances_left, pairs = (first < earlier) * (size - earlier), earlier * (size - earlier)
    chance = np.exp(paths.log_chance[first])

    tests = []
    # The strict limit shows a single repeat, and the loose one suits rates whose paths have little variety.
    for limit in (0.01 / size**2, 0.1 / size):
        rare = chance <= limit
        expected = float(chance[rare] @ chances_left[rare]) + pairs * _SEED_COLLISION * size / seeded
        observed, eligible = int((repeats & rare[original]).sum()), max(1, int(rare[original].sum()))
        interval = stats.gamma.ppf([0.025, 0.975], [max(observed, 1e-9), observed + 1])
        # The mean number of repeats that would pass the critical one four times in five.
        caught = stats.gamma.ppf(0.8, stats.poisson.isf(alpha / 2, expected) + 1)
        effect, low, high, detectable = (
            (value - expected) / eligible for value in (observed, *interval, caught)
        )
        p_value = min(1.0, 2 * float(stats.poisson.sf(observed - 1, expected)))
        tests.append(Comparison(size, effect, low, high, detectable, p_value, observed, expected))
    best = min(tests, key=lambda test: test.p_value)
    return (
        best
        if best.p_value < alpha
        else min(tests, key=lambda test: test.detectable)._replace(p_value=best.p_value)
    )
