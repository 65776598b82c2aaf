"""Whether equal trajectories are more common than chance allows.

Likely paths repeat all the time and would drown the signal, so only rare ones are counted. If each path's
probability is known, so is the number of repeats to expect. If it is not, each path is one among several that
were drawn alike, and any two that are equal are both the first of their groups only by a known chance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from ..._arrays import Floats, Integers
from .comparisons import POWER, Discrepancy

# Seeding each trajectory with a random 31-bit number is harmless, and makes a pair equal this often.
_SEED_COLLISION = 2.0**-31


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    values = (values ^ (values >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return values ^ (values >> np.uint64(29))


def hashed(parts: Iterable[np.ndarray]) -> NDArray[np.uint64]:
    """One number for each place in those arrays, from their values to the nearest whole number."""
    key = np.ones(1, np.uint64)
    for part in parts:
        if part.dtype.kind not in "iu":
            part = np.rint(np.nan_to_num(part).clip(-1e18, 1e18)).astype(np.int64)
        key = _mixed(_mixed(key) + part.astype(np.uint64))
    return key


@dataclass(frozen=True, eq=False)
class PathHashes:
    """A hash of each path, by draw. The first draw is the one under test.

    If there are no others, ``log_chance`` bounds each path's log probability given its start.
    """

    keys: NDArray[np.uint64]
    log_chance: Floats

    @classmethod
    def of(cls, position: Integers, codes: NDArray[np.uint64], log_chance: Floats) -> "PathHashes":
        """From ``codes`` by draw and step. A path begins wherever ``position`` is 0."""
        firsts = np.flatnonzero(position == 0)
        return cls(
            np.add.reduceat(hashed([position, codes]), firsts, axis=1), np.add.reduceat(log_chance, firsts)
        )

    @classmethod
    def joined(cls, parts: list["PathHashes"]) -> "PathHashes":
        return cls(
            np.hstack([part.keys for part in parts]), np.concatenate([part.log_chance for part in parts])
        )

    def __len__(self) -> int:
        return self.keys.shape[1]


class _RepeatCount(NamedTuple):
    """The repeats that were seen and that chance would give, among so many rare paths."""

    observed: int
    expected: float
    rare_paths: int


def _by_probability(paths: PathHashes, earlier: int | None) -> Iterator[_RepeatCount]:
    """For two limits on the probability of a rare path."""
    size = len(paths)
    place = np.arange(size)
    # Where each distinct path is first seen, and which of them each path is.
    _, first, kind = np.unique(paths.keys[0], return_index=True, return_inverse=True)
    if earlier is None:
        is_repeat = first[kind] < place
        chances_left = size - 1 - first
    else:
        is_repeat = (first[kind] < earlier) & (place >= earlier)
        chances_left = np.where(first < earlier, size - earlier, 0)
    chance = np.exp(paths.log_chance[first])
    # The strict limit shows a single repeat, and the loose one suits rates whose paths have little variety.
    for limit in (0.01 / size**2, 0.1 / size):
        rare = chance <= limit
        yield _RepeatCount(
            observed=int((is_repeat & rare[kind]).sum()),
            expected=float(chance[rare] @ chances_left[rare]),
            rare_paths=int(rare[kind].sum()),
        )


def _among_draws(paths: PathHashes, earlier: int | None) -> Iterator[_RepeatCount]:
    """For two limits on the times that a rare path is seen in all the draws."""
    distinct, kind = np.unique(paths.keys, return_inverse=True)
    kind = kind.reshape(paths.keys.shape)

    def tally(kinds: Integers) -> Integers:
        return np.bincount(kinds.ravel(), minlength=distinct.size)

    in_all_draws = tally(kind)
    under_test = tally(kind[0])
    if earlier is None:
        is_repeated = under_test > 1
        pairs = in_all_draws * (in_all_draws - 1) / 2
    else:
        is_repeated = (tally(kind[0, :earlier]) > 0) & (tally(kind[0, earlier:]) > 0)
        pairs = tally(kind[:, :earlier]) * tally(kind[:, earlier:])
    for limit in (2, 5):
        rare = in_all_draws <= limit
        yield _RepeatCount(
            observed=int(is_repeated[rare].sum()),
            expected=float(pairs[rare].sum() / len(paths.keys) ** 2),
            rare_paths=int(under_test[rare].sum()),
        )


def _poisson_test(count: _RepeatCount, by_seeds: float, size: int, alpha: float) -> Discrepancy:
    """One of two, so its p-value is doubled. ``by_seeds`` more repeats are expected from equal seeds."""
    expected = count.expected + by_seeds
    eligible = max(1, count.rare_paths)
    low, high = stats.gamma.ppf([0.025, 0.975], [max(count.observed, 1e-9), count.observed + 1])
    # The mean number of repeats that would pass the critical one with probability POWER.
    caught = stats.gamma.ppf(POWER, stats.poisson.isf(alpha / 2, expected) + 1)
    return Discrepancy(
        samples=size,
        effect=(count.observed - expected) / eligible,
        low=(low - expected) / eligible,
        high=(high - expected) / eligible,
        detectable=(caught - expected) / eligible,
        p_value=min(1.0, 2 * float(stats.poisson.sf(count.observed - 1, expected))),
        observed=count.observed,
        expected=expected,
    )


def chance_of_repeats(
    paths: PathHashes, seeded: int, alpha: float, *, earlier: int | None = None
) -> Discrepancy:
    """A Poisson test of the repeats among paths from ``seeded`` trajectories. The effect is their share.

    With ``earlier``, it counts only the paths after that many which repeat one of those.
    """
    size = len(paths)
    pairs = seeded * (seeded - 1) / 2 if earlier is None else earlier * (size - earlier)
    by_seeds = pairs * _SEED_COLLISION * size / seeded
    counts = _among_draws(paths, earlier) if len(paths.keys) > 1 else _by_probability(paths, earlier)
    tests = [_poisson_test(count, by_seeds, size, alpha) for count in counts]
    most_significant = min(tests, key=lambda test: test.p_value)
    if most_significant.p_value < alpha:
        return most_significant
    most_sensitive = min(tests, key=lambda test: test.detectable)
    return most_sensitive._replace(p_value=most_significant.p_value)
