"""The peak in the distribution of on times: Eq. 7 of Visco et al. (2008).

    k2 - k4_on^2 / k3_on - (k1 + 2 k4_on) <n> - k3_on <n^2>  >  0

The left side is the slope of the density at the origin divided by ``k3_on``. Averages are over the count at
the start of the waiting time.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._compile import compiled
from .._errors import AnalyticError
from .._rates import Floats, Rates, checked_rate
from .flip_time import ensemble_counts
from .steady import extent, probabilities, require_solvable

LARGEST_MAP = 4_000_000
# A map is computed in pieces of about this many counts, between which Ctrl-C gets through.
_COUNTS_IN_A_PIECE = 20_000_000
# These narrow an edge of the grid to about rounding.
_BISECTIONS = 45


@dataclass(frozen=True)
class Peak:
    """The highest point of the density of the time spent on, measured from the flip to on.

    Attributes:
        exists: Whether that point is after time zero.
        time: Where it is.
        height: The density there, per unit of time.
    """

    exists: bool
    time: float
    height: float


@dataclass(frozen=True, eq=False)
class PeakMap:
    """Where the time spent on has a peak, as two rates vary.

    Attributes:
        x_name: The name of the first rate.
        y_name: The name of the second.
        x: The values of the first rate.
        y: The values of the second.
        criterion: The left side of Eq. 7, with a row for each ``y`` and a column for each ``x``. It is NaN
            where nothing flips.
        boundary: The curves on which it is zero. Each is an array of ``(x, y)`` rows.
    """

    x_name: str
    y_name: str
    x: Floats
    y: Floats
    criterion: Floats
    boundary: list[Floats]

    @property
    def peaked(self) -> NDArray[np.bool_]:
        """True where on dwells are peaked, in an array shaped like ``criterion``."""
        return self.criterion > 0

    def __repr__(self) -> str:
        axes = [
            f"{name}: {values.size} values from {values[0]:g} to {values[-1]:g}"
            for name, values in ((self.x_name, self.x), (self.y_name, self.y))
        ]
        return (
            f"PeakMap({'; '.join(axes)}; peaked at {self.peaked.sum():,} of {self.criterion.size:,} points)"
        )


@compiled
def _left_side(rates: tuple[float, ...], weights: Floats) -> float:
    k1, k2, k3_on, _, k4_on, _ = rates
    total = first = second = 0.0
    for n, weight in enumerate(weights):
        total += weight
        first += n * weight
        second += n * (n * weight)
    if total == 0:
        return math.nan
    if k3_on == 0:
        return -math.inf
    return k2 - k4_on**2 / k3_on - (k1 + 2 * k4_on) * (first / total) - k3_on * (second / total)


def criterion(rates: Rates, ensemble: str) -> float:
    start = ensemble_counts(rates, "on", ensemble)
    if ensemble == "sce" or rates.k3_on == 0:
        return _left_side(tuple(rates), start.weights)
    # In the SSE the terms of Eq. 7 all but cancel when flips are rare. The same slope is minus the product
    # of the two ensembles' initial hazards, because pdf_SSE = sf_SCE / mean_SCE.
    hazard = rates.k4_on + rates.k3_on * start.mean
    if hazard == 0:
        return 0.0
    return -hazard * (rates.k4_on + rates.k3_on * ensemble_counts(rates, "on", "sce").mean) / rates.k3_on


def _at_points(rates: Rates, axes: dict[str, Floats]) -> Floats:
    """The criterion with some rates replaced by arrays, which broadcast. It is NaN where nothing flips."""
    columns = rates._asdict()
    for name, values in axes.items():
        columns.update(dict.fromkeys(_rates_named(name), values))
    table = np.stack(np.broadcast_arrays(*columns.values()), axis=-1)
    k1, k2, k3_on, _, k4_on, k4_off = np.moveaxis(table, -1, 0)
    flipping = (k1 > 0) & (k4_off > 0) & ((k4_on > 0) | ((k3_on > 0) & (k2 > 0)))
    result = np.full(flipping.shape, np.nan)
    points = table[flipping]
    if points.size:
        largest = Rates(*points[np.argmax(points[:, 1] / points[:, 0])])
        require_solvable(largest)
        _, longest = extent(largest.k2 / largest.k1, 0)
        pieces = np.array_split(points, min(len(points), 1 + len(points) * longest // _COUNTS_IN_A_PIECE))
        result[flipping] = np.concatenate([_at_rows(piece) for piece in pieces])
    return result


@compiled
def _at_rows(points: Floats) -> Floats:
    values = np.empty(len(points))
    for i, row in enumerate(points):
        k1, k2, k3_on, k3_off, k4_on, k4_off = row
        rates = (k1, k2, k3_on, k3_off, k4_on, k4_off)
        # The SCE of the on state: p_off(n) times the rate of turning on.
        weights = probabilities(rates)[1]
        for n in range(weights.size):
            weights[n] *= k4_off + n * k3_off
        values[i] = _left_side(rates, weights)
    return values


def _rates_named(name: str) -> tuple[str, ...]:
    if name != "k4" and name not in Rates._fields:
        raise AnalyticError(f"{name!r} is not a rate; choose from {', '.join(Rates._fields)}, or k4 for both")
    return ("k4_on", "k4_off") if name == "k4" else (name,)


def _axis(name: str, values: ArrayLike) -> Floats:
    if np.ndim(values) != 1:
        raise AnalyticError(f"{name} must be a list of values")
    axis = np.array([checked_rate(name, value) for value in np.asarray(values).tolist()])
    if axis.size < 2 or not (np.diff(axis) > 0).all():
        raise AnalyticError(f"{name} must list at least two values, in increasing order")
    return axis


def _boundary(rates: Rates, axes: dict[str, Floats], values: Floats) -> list[Floats]:
    """Trace the change of sign between grid points, then bisect each crossing along its grid edge."""
    import contourpy

    x, y = axes.values()
    signs = np.ma.array(np.where(values > 0, 1.0, -1.0), mask=np.isnan(values))
    lines = contourpy.contour_generator(z=signs, line_type="Separate", corner_mask=False).lines(0.0)
    curves = []
    for line in lines:
        low_column, low_row = np.floor(np.asarray(line)).astype(int).T
        high_column, high_row = np.ceil(np.asarray(line)).astype(int).T
        low = np.column_stack([x[low_column], y[low_row]])
        high = np.column_stack([x[high_column], y[high_row]])
        peaked_low = values[low_row, low_column] > 0
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            same = (_at_points(rates, dict(zip(axes, middle.T, strict=True))) > 0) == peaked_low
            low = np.where(same[:, None], middle, low)
            high = np.where(same[:, None], high, middle)
        curves.append((low + high) / 2)
    return curves


def peak_map(rates: Rates, given: dict[str, ArrayLike]) -> PeakMap:
    changed = [rate for name in given for rate in _rates_named(name)]
    if len(given) != 2 or len(set(changed)) < len(changed):
        raise AnalyticError("give values for two different rates, as in peak_map(k2=..., k3_on=...)")
    if math.prod(np.size(values) for values in given.values()) > LARGEST_MAP:
        raise AnalyticError(f"a peak map holds at most {LARGEST_MAP:,} points")
    axes = {name: _axis(name, values) for name, values in given.items()}
    (x_name, x), (y_name, y) = axes.items()
    values = _at_points(rates, {x_name: x[None, :], y_name: y[:, None]})
    return PeakMap(x_name, y_name, x, y, values, _boundary(rates, axes, values))
