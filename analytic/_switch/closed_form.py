"""The steady state in closed form: Eq. 4 of Visco et al. (2008), for any ``k3_off``.

With ``K = k1 + k3_on + k3_off`` the generating function of ``p(n)`` is (arXiv:0812.3867)

    G(z) = 1F1(alpha; beta; u(z)) / 1F1(alpha; beta; u(1)),      G_on = (k1/k2) G',
    alpha = k4_off / (k1 + k3_off),      beta = k2 k3_on / K^2 + (k4_on + k4_off) / K,
    u(z) = k2 (k1 + k3_off) / (k1 K) * (z - k1/K).

Its Taylor coefficients need ``M(n) = 1F1(alpha + n; beta + n; u(0))`` for every ``n``. Kummer's equation
links three neighbours, so two are evaluated and the rest follow. That can lose many digits: the precision is
raised until the last one reached agrees with its direct evaluation.
"""

import math

import mpmath
import numpy as np

from .._errors import AnalyticError
from .._rates import Rates
from .distribution import Distribution
from .steady import extent, require_solvable, tail_bound

# Of k2 to k1. Both the number of terms and the digits that they need grow with it.
LARGEST_CLOSED_FORM_RATIO = 3e4


def _kummer(mp: mpmath.MPContext, a: mpmath.mpf, b: mpmath.mpf, u: mpmath.mpf) -> mpmath.mpf:
    if u < 0:
        # Kummer's transformation avoids an alternating series with thousands of cancelling digits.
        return mp.exp(u) * _kummer(mp, b - a, b, -u)
    return mp.hyp1f1(a, b, u, force_series=True, maxterms=10**7, maxprec=10**6)


def _ladder(
    mp: mpmath.MPContext, alpha: mpmath.mpf, beta: mpmath.mpf, u: mpmath.mpf, last: int
) -> list[mpmath.mpf]:
    """``M(n)`` for ``n`` from 0 to ``last + 1``, found from the top down."""
    values = [_kummer(mp, alpha + n, beta + n, u) for n in (last + 1, last)]
    for n in range(last - 1, -1, -1):
        above = u * (alpha + n + 1) / (beta + n + 1) * values[-2]
        values.append(((beta + n - u) * values[-1] + above) / (beta + n))
    return values[::-1]


def closed_form(rates: Rates) -> Distribution:
    require_solvable(rates)
    last, _ = extent(rates.k2 / rates.k1, 0)
    if rates.k2 / rates.k1 > LARGEST_CLOSED_FORM_RATIO:
        raise AnalyticError(
            f"k2/k1 = {rates.k2 / rates.k1:g} is above the closed form's limit of "
            f"{LARGEST_CLOSED_FORM_RATIO:g}; the default method goes further"
        )
    positive = [rate for rate in rates if rate]
    # p_off = p - p_on cancels by at most the square of the spread of the rates.
    digits = 30 + 2 * math.ceil(math.log10(max(positive) / min(positive)))
    mp = mpmath.mp.clone()
    mp.dps = digits + 15
    while True:
        k1, k2, k3_on, k3_off, k4_on, k4_off = map(mp.mpf, rates)
        total = k1 + k3_on + k3_off
        alpha = k4_off / (k1 + k3_off)
        beta = k2 * k3_on / total**2 + (k4_on + k4_off) / total
        slope = k2 * (k1 + k3_off) / (k1 * total)
        u0 = -slope * k1 / total
        ladder = _ladder(mp, alpha, beta, u0, last)
        if abs(ladder[0] / _kummer(mp, alpha, beta, u0) - 1) < mp.mpf(10) ** -digits:
            break
        mp.dps *= 2

    mp.dps = digits + 15
    term = 1 / _kummer(mp, alpha, beta, u0 + slope)
    noise = mp.mpf(10) ** -digits
    p_on, p_off = np.empty((2, last + 1))
    for n in range(last + 1):
        p = term * ladder[n]
        term *= (alpha + n) / (beta + n)
        on = term * ladder[n + 1] * (k1 + k3_off) / total
        p_on[n] = on
        p_off[n] = p - on if p - on > noise * p else 0
        term *= slope / (n + 1)
    return Distribution(p_on, p_off, tail_bound(rates.k2 / rates.k1, p_on, p_off), np.inf)
