"""What a matrix of information on the logarithms of parameters says, and how to share out an experiment.

A direction with next to no information cannot be found. The best shares of the cells are a convex problem,
which the multiplicative algorithm solves (S. D. Silvey, D. M. Titterington and B. Torsney, Commun. Stat. A 7,
1379, 1978).
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from .._rates import Floats, Integers
from .parameters import Values

# With less information than this, a logarithm has a standard error above 10.
_NOTHING = 1e-2
# A direction with less than this share of the most information has only rounding.
_ROUNDING = 1e-7
# A power is taken as whole if it is this near.
_NEARLY_WHOLE = 0.15
_ROUNDS = 3000


def product_in_words(powers: Mapping[str, float]) -> str:
    def factor(name: str) -> str:
        return name if abs(powers[name]) == 1 else f"{name}^{abs(powers[name]):g}"

    above = [factor(name) for name, power in powers.items() if power > 0]
    below = [factor(name) for name, power in powers.items() if power < 0]
    return " / ".join([" * ".join(above), *below])


def product(powers: Mapping[str, float], values: Values) -> float:
    return math.prod(values[name] ** power for name, power in powers.items())


def combinations(
    information: Floats, names: Sequence[str], among: Sequence[str], least: float
) -> list[dict[str, float]]:
    """Products of powers of the parameters ``among`` them, with at ``least`` that information."""
    chosen = np.array([name in among for name in names])
    # The information that is left when the other parameters must be found too is a Schur complement.
    across = information[chosen][:, ~chosen]
    used_by_others = across @ np.linalg.pinv(information[~chosen][:, ~chosen]) @ across.T
    amounts, directions = np.linalg.eigh(information[chosen][:, chosen] - used_by_others)
    known = directions[:, amounts > max(least, _ROUNDING * amounts.max(initial=0))].T
    if not 0 < len(known) < chosen.sum():
        return []
    # Mix the known directions so that each has one parameter, its pivot, that the others lack.
    pivots = np.sort(linalg.qr(known, pivoting=True, mode="r")[1][: len(known)])
    products = []
    for row in np.linalg.solve(known[:, pivots], known):
        is_whole = np.abs(row - row.round()) < _NEARLY_WHOLE
        powers = np.where(is_whole, row.round(), row.round(1))
        first_power = powers[np.flatnonzero(powers)[0]]
        powers *= np.sign(first_power)
        named = zip(np.array(names)[chosen].tolist(), powers.tolist(), strict=True)
        products.append({name: power for name, power in named if power})
    return [powers for powers in products if len(powers) > 1]


def _resolved(information: Floats) -> tuple[Floats, Floats]:
    """The directions that can be found, as columns, and the information in each."""
    amounts, directions = np.linalg.eigh(information)
    is_known = amounts > max(_NOTHING, _ROUNDING * amounts.max())
    return directions[:, is_known], amounts[is_known]


def covariance_from(information: Floats) -> Floats:
    """Within the directions that can be found."""
    directions, amounts = _resolved(information)
    return directions / amounts @ directions.T


def standard_errors(information: Floats, names: Sequence[str]) -> dict[str, float]:
    """Of each parameter's logarithm. It is infinite for one that lies mostly outside the known directions."""
    directions, amounts = _resolved(information)
    is_known = (directions**2).sum(axis=1) > 1 - 1e-3
    errors = np.where(is_known, np.sqrt(directions**2 @ (1 / amounts)), math.inf)
    return dict(zip(names, errors.tolist(), strict=True))


def _in_whole_cells(shares: Floats, cells: int) -> Integers:
    """Rounding the running sum keeps the total."""
    return np.diff(np.rint(np.cumsum(shares) * cells), prepend=0).astype(np.int64)


def best_allocation(informations: Floats, cells: int, target: int | None) -> Integers:
    """The cells for each kind of measurement, given the information in one cell of each.

    They give the smallest joint region for what can be found at all, or the least variance for the
    ``target``.
    """
    shares = np.full(len(informations), 1 / len(informations))
    directions, _ = _resolved(cells * informations.mean(axis=0))
    if not directions.size:
        return _in_whole_cells(shares, cells)
    each = directions.T @ informations @ directions
    for _ in range(_ROUNDS):
        # A trace of the even design keeps the matrix invertible.
        inverse = np.linalg.inv(np.tensordot(shares + 1e-6 / shares.size, each, 1))
        if target is None:
            gains = np.einsum("kij,ji->k", each, inverse)
        else:
            gains = np.sqrt((directions[target] @ inverse @ each @ (inverse @ directions[target])).clip(0))
        shares *= gains / (shares @ gains)
    return _in_whole_cells(shares, cells)
