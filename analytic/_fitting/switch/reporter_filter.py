"""The compiled passes over the frames of a signal. Vectors are those of ``_frames``, and state 0 is on.

``transposed`` is the transpose of one frame's step, ``links`` are those of ``Lineages``, and ``weights``
holds the density of each frame's signal by old and new state.
"""

import math

import numpy as np

from ..._compile import compiled, inlined
from ..._rates import Floats, Integers
from .lineages import ROOT

_BLOCK = 256


def padded(step: Floats, steady: Floats) -> tuple[Floats, Floats]:
    """``transposed`` and ``steady``, with zeros that make their sizes suit the processor's vectors."""
    size = steady.shape[1]
    wider = -(-size // 4) * 4 if size > 1 else 1
    transposed, start = np.zeros((2, wider, 2, wider)), np.zeros((2, wider))
    transposed[:, :size, :, :size], start[:, :size] = step.T.reshape(2, size, 2, size), steady
    return transposed.reshape(2 * wider, 2 * wider), start


@inlined
def _advance(matrix: Floats, old: Floats, parts: Floats) -> None:
    """``parts[a]`` is where the part of the vector that is in state ``a`` goes in one frame.

    Unsigned indices need no test for being negative, so the loops can use the processor's vectors.
    """
    size, one = old.size // 2, np.uint64(1)
    for a in range(2):
        if size == 1:
            parts[a, 0], parts[a, 1] = old[a] * matrix[a, 0], old[a] * matrix[a, 1]
            continue
        for k in range(2 * size):
            parts[a, k] = 0.0
        for four in range(size // 4):
            p = np.uint64(a * size + 4 * four)
            q, r, s = p + one, p + one + one, p + one + one + one
            w, x, y, z = old[p], old[q], old[r], old[s]
            for k in range(2 * size):
                parts[a, k] += (w * matrix[p, k] + x * matrix[q, k]) + (y * matrix[r, k] + z * matrix[s, k])


@inlined
def _weigh(parts: Floats, weights: Floats, i: int, new: Floats) -> float:
    """With the weights of frame ``i``. Returns the total, by which the result has been divided."""
    size, total = new.size // 2, 0.0
    for b in range(2):
        total += weights[i, 0, b] * parts[0, b * size] + weights[i, 1, b] * parts[1, b * size]
    scale = 1 / total
    for b in range(2):
        from_on, from_off = weights[i, 0, b] * scale, weights[i, 1, b] * scale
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
    size = steady.shape[1]
    for j in range(size):
        parts[0, j], parts[0, size + j], parts[1, j], parts[1, size + j] = (
            steady[0, j],
            0.0,
            0.0,
            steady[1, j],
        )


@compiled
def filtered(
    transposed: Floats,
    steady: Floats,
    reporter: Floats,
    y: Floats,
    links: Integers,
    weights: Floats,
    trace: Floats,
) -> float:
    """The log-likelihood. This pass finds the ``weights``, and the others take them as given.

    ``reporter`` has the share left after a frame, the noise's variance, an outlier's density, and the first
    means and variances. A ``trace`` gets, for each frame, the chance of a lower signal, and the chance of
    being on before and after the signal is seen.
    """
    size, left, noise, outlier = steady.shape[1], reporter[0], reporter[1], reporter[2]
    vector, moments, parts = np.empty(2 * size), np.empty(4), np.empty((2, 2 * size))
    slots = links[:, 1].max() + 1
    stored, stored_moments, updated = np.empty((slots, 2 * size)), np.empty((slots, 4)), np.empty((2, 2, 2))
    total, product = 0.0, 1.0
    for i in range(y.size):
        source, kept = links[i, 0], left
        if source == ROOT:
            _start(steady, parts)
            _copy(reporter[3:], moments)
            kept = 1.0
        else:
            if source >= 0:
                _copy(stored[source], vector)
                _copy(stored_moments[source], moments)
            _advance(transposed, vector, parts)
        for a in range(2):
            for b in range(2):
                mean = kept * moments[a] + (1 - kept) * (1 - (a + b) / 2)
                variance = kept**2 * moments[2 + a] + (a != b) * (1 - kept) ** 2 / 12
                weights[i, a, b] = 1.0
                if not math.isnan(y[i]):
                    miss, precision = y[i] - mean, 1 / (variance + noise)
                    weights[i, a, b] = math.exp(-0.5 * miss**2 * precision) * math.sqrt(precision) + outlier
                    if trace.size:
                        trace[0, i] += parts[a, b * size] * math.erfc(-miss * math.sqrt(precision / 2)) / 2
                    mean, variance = mean + variance * precision * miss, variance * precision * noise
                updated[0, a, b], updated[1, a, b] = mean, variance
        for b in range(2):
            on = max(weights[i, 0, b] * parts[0, b * size], 0.0)
            off = max(weights[i, 1, b] * parts[1, b * size], 0.0)
            share, apart = on / (on + off + 1e-300), updated[0, 0, b] - updated[0, 1, b]
            moments[b] = updated[0, 1, b] + share * apart
            moments[2 + b] = share * updated[1, 0, b] + (1 - share) * (updated[1, 1, b] + share * apart**2)
        chance = _weigh(parts, weights, i, vector)
        if not chance > 0:
            return -math.inf
        if trace.size:
            trace[1, i], trace[2, i] = parts[0, 0] + parts[1, 0], vector[0]
        if links[i, 2]:
            product *= chance
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
        if links[i, 1] >= 0:
            _copy(vector, stored[links[i, 1]])
            _copy(moments, stored_moments[links[i, 1]])
    return total + math.log(product)


@compiled
def forward(transposed: Floats, steady: Floats, links: Integers, weights: Floats, record: Floats) -> float:
    """The log-likelihood. If there is a ``record``, it gets each frame's vector and then its chance."""
    size = steady.shape[1]
    vector, parts = np.empty(2 * size), np.empty((2, 2 * size))
    stored, total, product = np.empty((links[:, 1].max() + 1, 2 * size)), 0.0, 1.0
    for i in range(len(links)):
        if links[i, 0] == ROOT:
            _start(steady, parts)
        else:
            if links[i, 0] >= 0:
                _copy(stored[links[i, 0]], vector)
            _advance(transposed, vector, parts)
        chance = _weigh(parts, weights, i, vector)
        if not chance > 0:
            return -math.inf
        if links[i, 2]:
            product *= chance
            if not 1e-100 < product < 1e100:
                total, product = total + math.log(product), 1.0
        if links[i, 1] >= 0:
            _copy(vector, stored[links[i, 1]])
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
        to_on, to_off = weights[i, a, 0], weights[i, a, 1]
        for j in range(size):
            k = np.uint64(a * size + j)
            later[k] = to_on * parts[0, k] + to_off * parts[1, k]


@compiled
def slopes(
    step: Floats, links: Integers, previous: Integers, weights: Floats, record: Floats
) -> tuple[Floats, Floats]:
    """The derivatives of ``forward`` by the two halves of ``transposed`` and by ``steady``, in one pass."""
    size = len(step) // 2
    slope, parts = np.zeros(2 * size), np.empty((2, 2 * size))
    stored = np.zeros((links[:, 1].max() + 1, 2 * size))
    by_step, by_steady = np.zeros((2, 2 * size, size)), np.zeros((2, size))
    # Outer products are gathered into blocks, by new state, for a fast product of matrices.
    olds, news, filled = np.zeros((2, _BLOCK, 2 * size)), np.zeros((2, _BLOCK, size)), 0
    # A frame's total is counted once, and divides the chance of each counted frame that follows it.
    surplus = np.zeros(len(links))
    for i in range(len(links)):
        surplus[i] += links[i, 2]
        if previous[i] != ROOT:
            surplus[previous[i]] -= links[i, 2]
    for i in range(len(links) - 1, -1, -1):
        if links[i, 1] >= 0:
            _add(stored[links[i, 1]], slope)
        slope[0] += surplus[i]
        slope[size] += surplus[i]
        scale = 1 / record[i, 2 * size]
        for k in range(2 * size):
            slope[k] *= scale
        if links[i, 0] == ROOT:
            for b in range(2):
                for j in range(size):
                    by_steady[b, j] += weights[i, b, b] * slope[b * size + j]
            slope[:] = 0.0
        else:
            before = np.uint64(previous[i])
            for b in range(2):
                from_on, from_off = weights[i, 0, b], weights[i, 1, b]
                for j in range(size):
                    off = np.uint64(size + j)
                    olds[b, filled, j], olds[b, filled, off] = (
                        from_on * record[before, j],
                        from_off * record[before, off],
                    )
                    news[b, filled, j] = slope[np.uint64(b * size + j)]
            filled += 1
            _retreat(step, weights, i, slope, parts)
            if links[i, 0] >= 0:
                _add(slope, stored[links[i, 0]])
                slope[:] = 0.0
        if filled == _BLOCK or (i == 0 and filled):
            for b in range(2):
                _add(np.dot(olds[b, :filled].T, news[b, :filled]).ravel(), by_step[b].ravel())
            filled = 0
    return by_step, by_steady


@compiled
def smoothed(step: Floats, links: Integers, weights: Floats, record: Floats) -> Floats:
    """The chance of being on in each frame, given all that came before it and the rest of its own track."""
    size, frames = len(step) // 2, len(links)
    chances, future, parts = np.empty(frames), np.empty(2 * size), np.empty((2, 2 * size))
    for i in range(frames - 1, -1, -1):
        if i == frames - 1 or links[i + 1, 0] >= ROOT:
            future[:] = 0.0
            future[0] = future[size] = 1.0
        on = off = 0.0
        for j in range(size):
            on, off = on + future[j] * record[i, j], off + future[size + j] * record[i, size + j]
        chances[i] = on / (on + off)
        _retreat(step, weights, i, future, parts)
        for k in range(2 * size):
            future[k] /= (on + off) * record[i, 2 * size]
    return chances
