"""Reference values and brute-force solutions that share nothing with the product.

The reference values come from the truncated master equation in 60-digit arithmetic; their transients come
from a double-precision matrix exponential and hold to about 1e-10.
"""

import json
from pathlib import Path

import mpmath
import numpy as np
from hypothesis import strategies as st
from scipy import stats

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())
NAMES = ("k1", "k2", "k3_on", "k3_off", "k4_on", "k4_off")
FIG1 = REFERENCE["fig1"]["rates"]
PEAKED = REFERENCE["fig3_peaked"]["rates"]
TWO_WAY = REFERENCE["fig4_two_way"]["rates"]
ASYMMETRIC = REFERENCE["asymmetric"]["rates"]

# Every seeded statistical test rejects at this level.
LEVEL = 1e-4


def rates(*values):
    return dict(zip(NAMES, values, strict=True))


@st.composite
def rate_sets(draw, decades=6, most=300):
    """Rates spread over ``2 * decades`` orders of magnitude, with k2/k1 at most ``most``."""
    k1, k3_on, k3_off, k4_on, k4_off = (10 ** draw(st.floats(-decades, decades)) for _ in range(5))
    k2 = k1 * 10 ** draw(st.floats(-3, np.log10(most)))
    return rates(k1, k2, k3_on, k3_off * draw(st.booleans()), k4_on, k4_off)


def generator(k, size, number=float):
    """The master equation's matrix, acting on columns ordered on(0..size-1), off(0..size-1)."""
    k1, k2, k3_on, k3_off, k4_on, k4_off = (number(k[name]) for name in NAMES)
    q = np.zeros((2 * size, 2 * size), dtype=float if number is float else object)
    for n in range(size):
        moves = [(n, size + n, k4_on + n * k3_on), (size + n, n, k4_off + n * k3_off)]
        moves += [(n, n - 1, n * k1), (size + n, size + n - 1, n * k1)] if n else []
        moves += [(n, n + 1, k2)] if n + 1 < size else []
        for source, target, rate in moves:
            q[target, source] += rate
            q[source, source] -= rate
    return q


def precise_transient(k, size, start, t):
    with mpmath.workdps(50):
        column = mpmath.expm(mpmath.matrix(generator(k, size, mpmath.mpf).tolist()) * t)[:, start]
        return np.array([float(value) for value in column]).reshape(2, size)


def chi_square(values, probabilities):
    """The p-value of whole numbers against their probabilities, with sparse cells pooled into one."""
    expected = np.asarray(probabilities) * len(values)
    observed = np.bincount(np.minimum(values, expected.size), minlength=expected.size + 1)[:-1]
    full = expected >= 20
    rest = len(values) - expected[full].sum()
    observed, expected = observed[full].astype(float), expected[full]
    if rest >= 20:
        observed, expected = np.append(observed, 0), np.append(expected, 0)
    observed[-1] += len(values) - observed.sum()
    expected[-1] += rest
    return stats.chisquare(observed, expected).pvalue


def joint_p_value(results, exact, index=-1):
    size = exact.p_on.size
    cells = np.array([run["R1"][index] + size * run["S_off"][index] for run in results], dtype=int)
    return chi_square(cells, np.concatenate([exact.p_on, exact.p_off]))
