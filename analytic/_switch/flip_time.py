"""The time to the next flip: Eqs. 5 and 6 of Visco et al. (2008), for either state.

In a state with production ``r``, catalysed flip rate ``c`` and spontaneous flip rate ``d``, let
``K = k1 + c``, ``e = exp(-K t)`` and ``z = (k1 + c e) / K``. With ``W`` the generating function of the
starting count,

    log sf(t) = -d t - (r c / K^2)(K t - 1 + e) + log W(z),
    hazard(t) = d + (r c / K)(1 - e) + c e W'(z) / W(z).

The terms of each line have one sign, so both keep their relative accuracy at any time.

The starting count is fixed, or comes from an ensemble. The steady-state ensemble (SSE) weights each count by
the state's own ``p(n)``. The switch-change ensemble (SCE) weights it by the other state's ``p(n)`` times that
state's flip rate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from .._compile import compiled
from .._errors import AnalyticError
from .._rates import Floats, Rates, Seed, Values, exponential_draws
from .steady import log_steady_state


@compiled
def _horner(weights: Floats, beyond: Floats, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """``W``, ``W'``, ``W''/2`` and ``(1 - W) / (1 - z)``, each as a sum of non-negative terms."""
    value = np.zeros(z.size)
    first = np.zeros(z.size)
    second = np.zeros(z.size)
    rest = np.zeros(z.size)
    for n in range(weights.size - 1, -1, -1):
        weight = weights[n]
        tail = beyond[n]
        for i in range(z.size):
            second[i] = second[i] * z[i] + first[i]
            first[i] = first[i] * z[i] + value[i]
            value[i] = value[i] * z[i] + weight
            rest[i] = rest[i] * z[i] + tail
    return value, first, second, rest


@compiled
def _in_logarithms(log_weights: Floats, log_z: float) -> tuple[float, float, float]:
    """``log W``, ``z W'/W`` and ``z^2 W''/W``, where ``W`` itself underflows."""
    top = -math.inf
    for n in range(log_weights.size):
        top = max(top, log_weights[n] + n * log_z)
    total = first = second = 0.0
    for n in range(log_weights.size):
        exponent = log_weights[n] + n * log_z - top
        if exponent > -700:
            term = math.exp(exponent)
            total += term
            first += n * term
            second += n * (n - 1.0) * term
    return top + math.log(total), first / total, second / total


@dataclass(frozen=True)
class FixedCount:
    """A starting count that is known. Calling it gives ``W(z)``."""

    mean: int

    def __call__(self, z: Floats) -> Floats:
        return z**self.mean

    def tilted(self, log_z: Floats) -> tuple[Floats, Floats, Floats]:
        """``log W``, ``z W'/W`` and ``z^2 W''/W``."""
        n = np.full(log_z.shape, float(self.mean))
        log_w = n * log_z if self.mean else np.zeros(log_z.shape)
        return log_w, n, n * (n - 1)


class RandomCount:
    """A starting count of 0, 1, 2, ... with the probabilities ``weights``. Calling it gives ``W(z)``."""

    def __init__(self, log_weights: Floats) -> None:
        shifted = log_weights - log_weights.max()
        weights = np.exp(shifted)
        total = weights.sum()
        self._log_weights = shifted - math.log(total)
        self.weights = weights / total
        # The chance of more than each count.
        self._beyond = np.append(np.cumsum(self.weights[:0:-1])[::-1], 0.0)
        self.mean = float(self._beyond.sum())
        self._used = int(np.count_nonzero(self._beyond > 1e-40 * self._beyond[0])) + 1

    def __call__(self, z: Floats) -> Floats:
        return np.polynomial.polynomial.polyval(z, self.weights)

    def tilted(self, log_z: Floats) -> tuple[Floats, Floats, Floats]:
        """``log W``, ``z W'/W`` and ``z^2 W''/W``."""
        z = np.exp(log_z)
        value, first, second, rest = _horner(self.weights[: self._used], self._beyond[: self._used], z)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_w = np.where(value > 0.5, np.log1p(np.expm1(log_z) * rest), np.log(value))
            first = z * first / value
            second = 2 * z * z * second / value
        for i in np.flatnonzero(value < 1e-200):
            log_w[i], first[i], second[i] = _in_logarithms(self._log_weights, log_z[i])
        return log_w, first, second


def ensemble_counts(rates: Rates, state: str, ensemble: str) -> RandomCount:
    log_p = dict(zip(("on", "off"), log_steady_state(rates), strict=True))
    if ensemble == "sse":
        log_weights = log_p[state]
        absent = f"the switch is never {state}"
    else:
        other = "off" if state == "on" else "on"
        _, catalysed, spontaneous = rates.leaving(other)
        with np.errstate(divide="ignore"):
            log_weights = log_p[other] + np.log(spontaneous + catalysed * np.arange(log_p[other].size))
        absent = "the switch never flips"
    if log_weights.max() == -np.inf:
        raise AnalyticError(
            f"the {ensemble.upper()} of the {state} state does not exist: in the steady state {absent}"
        )
    return RandomCount(log_weights)


class _Terms(NamedTuple):
    log_sf: Floats
    log_hazard: Floats
    slope: Floats  # of the density, divided by sf


def _ramp(x: Floats) -> Floats:
    """``(x - 1 + exp(-x)) / x``, which cancels for small ``x``."""
    y = np.minimum(x, 0.01)
    series = y / 2 * (1 - y / 3 * (1 - y / 4 * (1 - y / 5 * (1 - y / 6 * (1 - y / 7)))))
    return np.where(x < 0.01, series, 1 - exprel(-x))


class FlipTime:
    """The distribution of a waiting time. Its methods are named as in ``scipy.stats``.

    Made by ``Switch.flip_time``. Times are in the unit of the switch's rates. Methods take a number or an
    array, and return the same shape. If the state may never be left, ``sf`` levels off above zero, and the
    mean, the variance and the quantiles that are never reached are infinite.
    """

    _name = "state not stored"  # in a pickle from release 0.1

    def __init__(self, rates: Rates, state: str, start: FixedCount | RandomCount, ensemble: str) -> None:
        self._name = f"{state}, n0={start.mean:.0f}" if ensemble == "n0" else f"{state}, {ensemble.upper()}"
        self._k1 = rates.k1
        # The letters are those of this module's formulas, and pickles hold them by these names.
        self._r, self._c, self._d = rates.leaving(state)
        self._k = self._k1 + self._c
        self._start = start
        # The SSE density is the SCE survival over its mean (arXiv:0812.3867), so it never rises.
        self._falling = ensemble == "sse"
        self._plateau = self._r * (self._c / self._k) if self._c else 0.0
        self._final_hazard = self._d + self._plateau + (self._c * start.mean if self._k1 == 0 else 0)

    def __repr__(self) -> str:
        return f"FlipTime({self._name}, mean={self.mean():.6g}, std={self.std():.6g}, mode={self.mode():.6g})"

    def _terms(self, t: Floats) -> _Terms:
        c = self._c
        d = self._d
        k = self._k
        with np.errstate(divide="ignore", over="ignore"):
            if c == 0:
                return _Terms(-d * t, np.full(t.shape, np.log(d)), np.full(t.shape, -d * d))
            x = np.minimum(k * t, 1e300)
            grown = -np.expm1(-x)
            log_z = np.where(
                c / k * grown < 0.5,
                np.log1p(-c / k * grown),
                np.logaddexp(np.log(self._k1 / k), math.log(c / k) - x),
            )
            log_w, first, second = self._start.tilted(log_z)
            # The rate at which a starting molecule catalyses, given that it has not done so: c e / z.
            log_each = math.log(c) - (x + log_z if self._k1 else np.zeros_like(x))
            each = np.exp(log_each)
            # The hazard from all else: spontaneous flips, and molecules made since the start.
            rest = d + self._plateau * grown
            log_sf = log_w - t * (d + self._plateau * _ramp(x))
            log_hazard = np.logaddexp(np.log(rest), log_each + np.log(first))
            slope = self._r * c * np.exp(-x) - rest * rest - each * ((k + 2 * rest) * first + each * second)
            return _Terms(log_sf, log_hazard, slope)

    def _at(self, t: ArrayLike, pick: Callable[[_Terms], Floats], before_zero: float) -> Values:
        times = np.asarray(t, dtype=float)
        inside = np.clip(np.nan_to_num(times.ravel()), 0, None)
        values = pick(self._terms(inside)).reshape(times.shape)
        return np.where(times >= 0, values, np.where(times < 0, before_zero, np.nan))[()]

    def logsf(self, t: ArrayLike) -> Values:
        """The natural logarithm of ``sf`` at time ``t``, accurate far into the tail."""
        values = self._at(t, lambda terms: terms.log_sf, 0.0)
        return np.where(np.equal(t, np.inf), -np.inf, values)[()] if self._final_hazard else values

    def logpdf(self, t: ArrayLike) -> Values:
        """The natural logarithm of ``pdf`` at time ``t``, accurate far into the tail."""
        values = self._at(t, lambda terms: terms.log_sf + terms.log_hazard, -np.inf)
        return np.where(np.equal(t, np.inf), -np.inf, values)[()]

    def hazard(self, t: ArrayLike) -> Values:
        """The rate of flipping at time ``t``, given no flip so far. Constant for a Poissonian switch."""
        return np.exp(self._at(t, lambda terms: terms.log_hazard, -np.inf))

    def pdf(self, t: ArrayLike) -> Values:
        """The probability density of flipping at time ``t``, per unit of time."""
        return np.exp(self.logpdf(t))

    def sf(self, t: ArrayLike) -> Values:
        """The probability of no flip by time ``t``."""
        return np.exp(self.logsf(t))

    def cdf(self, t: ArrayLike) -> Values:
        """The probability of a flip by time ``t``."""
        return 0.0 - np.expm1(self.logsf(t))

    def generating_function(self, z: ArrayLike, t: ArrayLike) -> Values:
        """Eq. 6: the sum over ``n`` of ``z^n`` times the probability of ``n`` molecules and no flip so far.

        Args:
            z: Real or complex, with ``|z| <= 1``.
            t: The time, which is broadcast against ``z``.

        Returns:
            The sum. At ``z = 1`` it is ``sf(t)``.
        """
        points, times = np.broadcast_arrays(np.asarray(z) * 1.0, np.asarray(t, dtype=float))
        if not ((np.abs(points) <= 1 + 1e-12) & (times >= 0) & np.isfinite(times)).all():
            raise AnalyticError("the generating function needs |z| <= 1 and a finite t >= 0")
        x = self._k * times
        lifetime = times * exprel(-x)
        exponent = self._r * (points - 1) * lifetime - times * (self._d + self._plateau * _ramp(x))
        return (np.exp(exponent) * self._start(self._k1 * lifetime + points * np.exp(-x)))[()]

    def _bracket(self, level: Floats | float) -> tuple[Values, Values]:
        """Logarithms of times before and after the cumulative hazard reaches ``level``."""
        with np.errstate(divide="ignore"):
            linear = np.log(level) - np.log(self._d + self._c * self._start.mean)
            quadratic = (np.log(level) - np.log(self._r * self._c)) / 2
        delay = 1 / self._k if self._c else 0.0
        return np.minimum(linear, quadratic) - 2, np.log(level / self._final_hazard + delay) + 1

    def _invert(self, level: Floats) -> Values:
        """The time at which the cumulative hazard, ``-logsf``, reaches ``level``."""
        times = np.where(level == 0, 0.0, np.where(level > 0, np.inf, np.nan))
        inside = (level > 0) & (level < np.inf)
        target = level[inside]
        if self._c == 0 and self._d:
            times[inside] = target / self._d
        elif self._final_hazard and target.size:
            from scipy.optimize import elementwise

            root = elementwise.find_root(
                lambda u, wanted: np.log(np.maximum(-self.logsf(np.exp(u)), 5e-324)) - wanted,
                self._bracket(target),
                args=(np.log(target),),
                tolerances={"xatol": 1e-14, "xrtol": 1e-15},
            )
            times[inside] = np.exp(root.x)
        elif self._c and self._start.mean:
            # Only the starting molecules can flip the switch, and they may all decay first.
            grown = -np.expm1(-target / self._start.mean) * self._k / self._c
            with np.errstate(divide="ignore"):
                times[inside] = -np.log1p(-np.minimum(grown, 1)) / self._k
        return times[()]

    def ppf(self, q: ArrayLike) -> Values:
        """The time by which a flip has the probability ``q``: the inverse of ``cdf``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._invert(-np.log1p(-np.asarray(q, dtype=float)))

    def isf(self, q: ArrayLike) -> Values:
        """The time at which the probability of no flip has fallen to ``q``: the inverse of ``sf``."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._invert(-np.log(np.asarray(q, dtype=float)))

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Values:
        """Draw independent waiting times.

        Args:
            size: The number of draws, or the shape of their array. By default there is one.
            random_state: A seed or a NumPy generator.

        Returns:
            A time, or an array of times.
        """
        return self._invert(exponential_draws(size, random_state))

    def _log_times(self, spacing: float) -> Floats:
        """An even grid in ``log t`` that covers all the probability."""
        # Earlier times add less than rounding, which is about e^-38, and at later ones sf underflows.
        first = self._bracket(1.0)[0] - 38
        last = self._bracket(700.0)[1]
        return first + spacing * np.arange(math.ceil((last - first) / spacing) + 1)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if not self._final_hazard:
            return math.inf, math.inf
        if self._c == 0:
            return 1 / self._d, 1 / self._d**2
        # In log t the integrand is analytic and vanishes at both ends: the trapezoid rule is then exact to
        # rounding, at any spread of time scales.
        u = self._log_times(0.1)
        log_sf = self.logsf(np.exp(u))
        mean = float(np.trapezoid(np.exp(log_sf + u), dx=0.1))
        return mean, 2 * float(np.trapezoid(np.exp(log_sf + 2 * u), dx=0.1)) - mean**2

    def mean(self) -> float:
        """The mean waiting time."""
        return self._moments[0]

    def var(self) -> float:
        """The variance of the waiting time, in the square of the unit of time."""
        return self._moments[1]

    def std(self) -> float:
        """The standard deviation of the waiting time."""
        return math.sqrt(self.var())

    def median(self) -> float:
        """The time by which a flip is as likely as not."""
        return float(self.ppf(0.5))

    def _top(self, rising: float, falling: float) -> float:
        """Where the slope changes sign. Importing SciPy's root finders takes a fifth of ``solve``'s time."""
        while falling - rising > 1e-15 * falling and falling > 1e-300:
            times = np.linspace(rising, falling, 65)
            first = 1 + int(np.argmin(np.append(self._terms(times[1:-1]).slope > 0, False)))
            rising, falling = times[first - 1 : first + 1]
        return float(falling)

    def mode(self) -> float:
        """The time at which the density is highest: zero unless it has a peak."""
        if self._falling or not self._plateau:
            return 0.0
        grid = np.append(0.0, np.exp(self._log_times(0.05)))
        rising = self._terms(grid).slope > 0
        tops = [self._top(grid[i], grid[i + 1]) for i in np.flatnonzero(rising[:-1] & ~rising[1:])]
        candidates = tops if rising[0] else [0.0, *tops]
        return float(candidates[int(np.argmax(self.logpdf(candidates)))])


def flip_time_in(rates: Rates, state: str, ensemble: str) -> FlipTime:
    return FlipTime(rates, state, ensemble_counts(rates, state, ensemble), ensemble)


def log_survival_and_hazard(rates: Rates, state: str, ensemble: str, times: Floats) -> tuple[Floats, Floats]:
    """Both in one pass, for a likelihood. The times must be finite and not negative."""
    terms = flip_time_in(rates, state, ensemble)._terms(times)
    return terms.log_sf, terms.log_hazard
