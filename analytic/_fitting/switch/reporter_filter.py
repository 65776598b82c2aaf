"""The compiled passes over the frames of a signal.

Vectors are those of a ``FrameChain``, and state 0 is on. ``transposed`` is the transpose of one frame's step,
``links`` are those of ``Lineages``, and ``weights`` holds the density of each frame's signal by old state
``a`` and new state ``b``.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compile import compiled, inlined
from ..._rates import Floats, Integers
from .lineages import CARRY_ON, COUNTED, NO_SLOT, ROOT, SOURCE, TARGET

# The frames whose outer products are gathered, for one fast product of matrices.
_BLOCK = 256
# Chances are multiplied while their product is within these, which saves a logarithm in most frames.
_LEAST_PRODUCT = 1e-100
_MOST_PRODUCT = 1e100


class PaddedChain(NamedTuple):
    """A ``FrameChain``'s step and steady state, padded with zeros to suit the processor's vectors."""

    transposed: Floats
    steady: Floats

    @property
    def step(self) -> Floats:
        return self.transposed.T.copy()

    def has_points_of(self, other: "PaddedChain") -> bool:
        """With another number of Chebyshev points, the entries mean something else."""
        is_as_wide = self.steady.shape == other.steady.shape
        return is_as_wide and np.count_nonzero(self.steady) == np.count_nonzero(other.steady)


class FilterSettings(NamedTuple):
    """On the scale where off is 0 and on is 1. ``left`` is the share of the reporter that outlasts a frame.

    Moments are the reporter's means in each state, and then its variances.
    """

    left: float
    noise_variance: float
    outlier_density: float
    first_moments: Floats


def padded(step: Floats, steady: Floats) -> PaddedChain:
    size = steady.shape[1]
    wider = 4 * math.ceil(size / 4) if size > 1 else 1
    transposed = np.zeros((2, wider, 2, wider))
    transposed[:, :size, :, :size] = step.T.reshape(2, size, 2, size)
    start = np.zeros((2, wider))
    start[:, :size] = steady
    return PaddedChain(transposed.reshape(2 * wider, 2 * wider), start)


@inlined
def _advance(matrix: Floats, old: Floats, parts: Floats) -> None:
    """``parts[a]`` is where the part of the vector that is in state ``a`` goes in one frame.

    Unsigned indices need no test for being negative, so the loops can use the processor's vectors.
    """
    size = old.size // 2
    one = np.uint64(1)
    for a in range(2):
        if size == 1:
            parts[a, 0] = old[a] * matrix[a, 0]
            parts[a, 1] = old[a] * matrix[a, 1]
            continue
        for k in range(2 * size):
            parts[a, k] = 0.0
        # Four rows at a time, so that each entry of ``parts`` is loaded and stored less often.
        for four in range(size // 4):
            p = np.uint64(a * size + 4 * four)
            q = p + one
            r = q + one
            s = r + one
            at_p = old[p]
            at_q = old[q]
            at_r = old[r]
            at_s = old[s]
            for k in range(2 * size):
                first_pair = at_p * matrix[p, k] + at_q * matrix[q, k]
                parts[a, k] += first_pair + (at_r * matrix[r, k] + at_s * matrix[s, k])


@inlined
def _weigh(parts: Floats, weights: Floats, i: int, new: Floats) -> float:
    """With the weights of frame ``i``. Returns the total, by which the result has been divided."""
    size = new.size // 2
    total = 0.0
    for b in range(2):
        total += weights[i, 0, b] * parts[0, b * size] + weights[i, 1, b] * parts[1, b * size]
    scale = 1 / total
    for b in range(2):
        from_on = weights[i, 0, b] * scale
        from_off = weights[i, 1, b] * scale
        for j in range(size):
            k = np.uint64(b * size + j)
            new[k] = from_on * parts[0, k] + from_off * parts[1, k]
    return total


# Numba takes seconds to compile an assignment of whole arrays, so these are loops.
@compiled
def _copy(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target[k] = source[k]


@compiled
def _add(source: Floats, target: Floats) -> None:
    for k in range(source.size):
        target[k] += source[k]


@compiled
def _start(steady: Floats, parts: Floats) -> None:
    """As ``_advance``, for the first frame of a lineage."""
    size = steady.shape[1]
    for j in range(size):
        parts[0, j] = steady[0, j]
        parts[0, size + j] = 0.0
        parts[1, j] = 0.0
        parts[1, size + j] = steady[1, j]


@compiled
def filtered(
    transposed: Floats,
    steady: Floats,
    settings: FilterSettings,
    y: Floats,
    links: Integers,
    weights: Floats,
    trace: Floats,
) -> float:
    """The log-likelihood. This pass finds the ``weights``, and the others take them as given.

    A ``trace`` gets, for each frame, the chance of a lower signal, and the chance of being on before and
    after the signal is seen.
    """
    left, noise, outlier, first_moments = settings
    size = steady.shape[1]
    vector = np.empty(2 * size)
    moments = np.empty(4)
    parts = np.empty((2, 2 * size))
    slots = links[:, TARGET].max() + 1
    stored = np.empty((slots, 2 * size))
    stored_moments = np.empty((slots, 4))
    # The reporter's mean and variance once the signal is seen, by old and new state.
    means = np.empty((2, 2))
    variances = np.empty((2, 2))
    total = 0.0
    product = 1.0
    for i in range(y.size):
        source = links[i, SOURCE]
        kept = left
        if source == ROOT:
            _start(steady, parts)
            _copy(first_moments, moments)
            kept = 1.0
        else:
            if source != CARRY_ON:
                _copy(stored[source], vector)
                _copy(stored_moments[source], moments)
            _advance(transposed, vector, parts)
        for a in range(2):
            for b in range(2):
                # The share of the frame that is spent on is 1, or 0, or else uniform between them.
                mean = kept * moments[a] + (1 - kept) * (1 - (a + b) / 2)
                variance = kept**2 * moments[2 + a] + (a != b) * (1 - kept) ** 2 / 12
                weights[i, a, b] = 1.0
                if not math.isnan(y[i]):
                    miss = y[i] - mean
                    precision = 1 / (variance + noise)
                    weights[i, a, b] = math.exp(-0.5 * miss**2 * precision) * math.sqrt(precision) + outlier
                    if trace.size:
                        trace[0, i] += parts[a, b * size] * math.erfc(-miss * math.sqrt(precision / 2)) / 2
                    gain = variance * precision
                    mean += gain * miss
                    variance = gain * noise
                means[a, b] = mean
                variances[a, b] = variance
        # The two Gaussians that end in each state are merged.
        for b in range(2):
            on = max(weights[i, 0, b] * parts[0, b * size], 0.0)
            off = max(weights[i, 1, b] * parts[1, b * size], 0.0)
            share = on / (on + off + 1e-300)
            apart = means[0, b] - means[1, b]
            moments[b] = means[1, b] + share * apart
            moments[2 + b] = share * variances[0, b] + (1 - share) * (variances[1, b] + share * apart**2)
        chance = _weigh(parts, weights, i, vector)
        if not chance > 0:
            return -math.inf
        if trace.size:
            trace[1, i] = parts[0, 0] + parts[1, 0]
            trace[2, i] = vector[0]
        if links[i, COUNTED]:
            product *= chance
            if not _LEAST_PRODUCT < product < _MOST_PRODUCT:
                total += math.log(product)
                product = 1.0
        if links[i, TARGET] != NO_SLOT:
            _copy(vector, stored[links[i, TARGET]])
            _copy(moments, stored_moments[links[i, TARGET]])
    return total + math.log(product)


@compiled
def forward(transposed: Floats, steady: Floats, links: Integers, weights: Floats, record: Floats) -> float:
    """The log-likelihood. If there is a ``record``, it gets each frame's vector and then its chance."""
    size = steady.shape[1]
    vector = np.empty(2 * size)
    parts = np.empty((2, 2 * size))
    stored = np.empty((links[:, TARGET].max() + 1, 2 * size))
    total = 0.0
    product = 1.0
    for i in range(len(links)):
        if links[i, SOURCE] == ROOT:
            _start(steady, parts)
        else:
            if links[i, SOURCE] != CARRY_ON:
                _copy(stored[links[i, SOURCE]], vector)
            _advance(transposed, vector, parts)
        chance = _weigh(parts, weights, i, vector)
        if not chance > 0:
            return -math.inf
        if links[i, COUNTED]:
            product *= chance
            if not _LEAST_PRODUCT < product < _MOST_PRODUCT:
                total += math.log(product)
                product = 1.0
        if links[i, TARGET] != NO_SLOT:
            _copy(vector, stored[links[i, TARGET]])
        if record.size:
            for k in range(2 * size):
                record[i, k] = vector[k]
            record[i, 2 * size] = chance
    return total + math.log(product)


@inlined
def _retreat(step: Floats, weights: Floats, i: int, later: Floats, parts: Floats) -> None:
    """The transpose of frame ``i``'s weighted step, applied in place."""
    size = later.size // 2
    _advance(step, later, parts)
    for a in range(2):
        to_on = weights[i, a, 0]
        to_off = weights[i, a, 1]
        for j in range(size):
            k = np.uint64(a * size + j)
            later[k] = to_on * parts[0, k] + to_off * parts[1, k]


@compiled
def slopes(
    step: Floats, links: Integers, previous: Integers, weights: Floats, record: Floats
) -> tuple[Floats, Floats]:
    """The derivatives of ``forward`` by the two halves of ``transposed`` and by ``steady``, in one pass."""
    size = len(step) // 2
    slope = np.zeros(2 * size)
    parts = np.empty((2, 2 * size))
    stored = np.zeros((links[:, TARGET].max() + 1, 2 * size))
    by_step = np.zeros((2, 2 * size, size))
    by_steady = np.zeros((2, size))
    # The two sides of a block of outer products, by new state.
    olds = np.zeros((2, _BLOCK, 2 * size))
    news = np.zeros((2, _BLOCK, size))
    filled = 0
    # A frame's total is counted once, and divides the chance of each counted frame that follows it.
    surplus = np.zeros(len(links))
    for i in range(len(links)):
        surplus[i] += links[i, COUNTED]
        if previous[i] != ROOT:
            surplus[previous[i]] -= links[i, COUNTED]
    for i in range(len(links) - 1, -1, -1):
        if links[i, TARGET] != NO_SLOT:
            _add(stored[links[i, TARGET]], slope)
        slope[0] += surplus[i]
        slope[size] += surplus[i]
        scale = 1 / record[i, 2 * size]
        for k in range(2 * size):
            slope[k] *= scale
        if links[i, SOURCE] == ROOT:
            for b in range(2):
                for j in range(size):
                    by_steady[b, j] += weights[i, b, b] * slope[b * size + j]
            slope[:] = 0.0
        else:
            before = np.uint64(previous[i])
            for b in range(2):
                from_on = weights[i, 0, b]
                from_off = weights[i, 1, b]
                for j in range(size):
                    off = np.uint64(size + j)
                    olds[b, filled, j] = from_on * record[before, j]
                    olds[b, filled, off] = from_off * record[before, off]
                    news[b, filled, j] = slope[np.uint64(b * size + j)]
            filled += 1
            _retreat(step, weights, i, slope, parts)
            if links[i, SOURCE] != CARRY_ON:
                _add(slope, stored[links[i, SOURCE]])
                slope[:] = 0.0
        if filled == _BLOCK or (i == 0 and filled):
            for b in range(2):
                _add(np.dot(olds[b, :filled].T, news[b, :filled]).ravel(), by_step[b].ravel())
            filled = 0
    return by_step, by_steady


@compiled
def smoothed(step: Floats, links: Integers, weights: Floats, record: Floats) -> Floats:
    """The chance of being on in each frame, given all that came before it and the rest of its own track."""
    size = len(step) // 2
    frames = len(links)
    chances = np.empty(frames)
    future = np.empty(2 * size)
    parts = np.empty((2, 2 * size))
    for i in range(frames - 1, -1, -1):
        if i == frames - 1 or links[i + 1, SOURCE] != CARRY_ON:
            future[:] = 0.0
            future[0] = future[size] = 1.0
        on = off = 0.0
        for j in range(size):
            on += future[j] * record[i, j]
            off += future[size + j] * record[i, size + j]
        chances[i] = on / (on + off)
        _retreat(step, weights, i, future, parts)
        for k in range(2 * size):
            future[k] /= (on + off) * record[i, 2 * size]
    return chances
