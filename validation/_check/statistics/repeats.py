"""Whether equal trajectories are more common than chance allows.

Likely paths repeat all the time and would drown the signal, so only rare ones are counted. If each path's
probability is known, so is the number of repeats to expect. If it is not, each path is one among several that
were drawn alike, and any two that are equal are both the first of their groups only by a known chance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from .comparisons import Discrepancy, Floats, Integers

# Seeding each trajectory with a random 31-bit number is harmless, and makes a pair equal this often.
_SEED_COLLISION = 2.0**-31


def _mixed(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    values = (values ^ (values >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    return values ^ (values >> np.uint64(29))


def hashed(parts: Iterable[np.ndarray]) -> NDArray[np.uint64]:
    """One number for each place in those arrays, from their values to the nearest whole number."""
    key = np.ones(1, np.uint64)
    for part in parts:
        whole = (
            part
            if part.dtype.kind in "iu"
            else np.rint(np.nan_to_num(part).clip(-1e18, 1e18)).astype(np.int64)
        )
        key = _mixed(_mixed(key) + whole.astype(np.uint64))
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


def _by_probability(paths: PathHashes, earlier: int | None) -> Iterator[tuple[int, float, int]]:
    """For two limits on what is rare: the repeats, those expected, and the paths that count."""
    size, place = len(paths), np.arange(len(paths))
    _, first, original = np.unique(paths.keys[0], return_index=True, return_inverse=True)
    if earlier is None:
        repeats, chances_left = first[original] < place, size - 1 - first
    else:
        repeats, chances_left = (
            (first[original] < earlier) & (place >= earlier),
            (first < earlier) * (size - earlier),
        )
    chance = np.exp(paths.log_chance[first])
    # The strict limit shows a single repeat, and the loose one suits rates whose paths have little variety.
    for limit in (0.01 / size**2, 0.1 / size):
        rare = chance <= limit
        yield (
            int((repeats & rare[original]).sum()),
            float(chance[rare] @ chances_left[rare]),
            int(rare[original].sum()),
        )


def _among_draws(paths: PathHashes, earlier: int | None) -> Iterator[tuple[int, float, int]]:
    """The same, where a path is rare if it is seen only a few times in all the draws."""
    distinct, kind = np.unique(paths.keys, return_inverse=True)
    kind, draws = kind.reshape(paths.keys.shape), len(paths.keys)

    def tally(kinds: Integers) -> Integers:
        return np.bincount(kinds.ravel(), minlength=distinct.size)

    in_all, own = tally(kind), tally(kind[0])
    if earlier is None:
        is_repeated, pairs = own > 1, in_all * (in_all - 1) / 2
    else:
        is_repeated = (tally(kind[0, :earlier]) > 0) & (tally(kind[0, earlier:]) > 0)
        pairs = tally(kind[:, :earlier]) * tally(kind[:, earlier:])
    for limit in (2, 5):
        rare = in_all <= limit
        yield int(is_repeated[rare].sum()), float(pairs[rare].sum() / draws**2), int(own[rare].sum())


def chance_of_repeats(
    paths: PathHashes, seeded: int, alpha: float, *, earlier: int | None = None
) -> Discrepancy:
    """A Poisson test of the repeats among paths from ``seeded`` trajectories. The effect is their share.

    With ``earlier``, it counts only the paths after that many which repeat one of those.
    """
    size, tests = len(paths), []
    pairs = seeded * (seeded - 1) / 2 if earlier is None else earlier * (size - earlier)
    for observed, by_chance, rare in (_among_draws if len(paths.keys) > 1 else _by_probability)(
        paths, earlier
    ):
        expected, eligible = by_chance + pairs * _SEED_COLLISION * size / seeded, max(1, rare)
        interval = stats.gamma.ppf([0.025, 0.975], [max(observed, 1e-9), observed + 1])
        # The mean number of repeats that would pass the critical one four times in five.
        caught = stats.gamma.ppf(0.8, stats.poisson.isf(alpha / 2, expected) + 1)
        effect, low, high, detectable = (
            (value - expected) / eligible for value in (observed, *interval, caught)
        )
        p_value = min(1.0, 2 * float(stats.poisson.sf(observed - 1, expected)))
        tests.append(Discrepancy(size, effect, low, high, detectable, p_value, observed, expected))
    best = min(tests, key=lambda test: test.p_value)
    return (
        best
        if best.p_value < alpha
        else min(tests, key=lambda test: test.detectable)._replace(p_value=best.p_value)
    )
