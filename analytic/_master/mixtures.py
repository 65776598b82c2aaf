"""Cells that differ by something that each keeps for life: a rate that it drew, or its age at time 0.

They are a mixture of cells that are alike, at the *nodes* of a quadrature. A draw is a function of a normal
score, and the scores are evenly spaced: for so smooth an integrand, that rule's error falls exponentially
with the number of nodes (L. N. Trefethen and J. A. C. Weideman, SIAM Review 56, 385, 2014). Ages have Gauss's
rule. Larger counts need more nodes, so the grid is refined until another grid gives the same answer.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._errors import TooManyStates
from .._rates import Floats

Answer = TypeVar("Answer")

_MOST_NODES = 4000
_FIRST_STEP = 0.9
_REFINEMENT = math.sqrt(2)
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


@dataclass(frozen=True)
class MixtureGrid:
    """It has been refined ``level`` times, and its scores go as far as the ``reach``.

    One that ``is_check`` has other nodes than the grid that it checks, with an error of the opposite sign.
    """

    level: int = 0
    reach: float = 4.6
    is_check: bool = False

    @classmethod
    def for_error(cls, error: float) -> "MixtureGrid":
        """One that reaches far enough to leave out less than that."""
        return cls(reach=math.sqrt(-2 * math.log(error)))

    @staticmethod
    def require_few(nodes: int) -> None:
        if nodes > _MOST_NODES:
            raise TooManyStates(
                f"the mixture of cells is too large to solve: it needs over {_MOST_NODES:,} kinds of cell. "
                "Let fewer rates vary, or by less; or for a growing culture, give fewer distinct times"
            )

    def scores(self) -> Floats:
        step = _FIRST_STEP / _REFINEMENT**self.level
        furthest = math.ceil(self.reach / step)
        scores = step * (np.arange(-furthest, furthest + 1) + (0.5 if self.is_check else 0.0))
        return scores[np.abs(scores) <= self.reach]

    @property
    def panels(self) -> int:
        """Between two ages at which something happens."""
        return 2 ** (self.level + self.is_check)

    def wider(self) -> "MixtureGrid":
        return replace(self, reach=self.reach + _FIRST_STEP)


def settled(
    solve: Callable[[MixtureGrid], Answer],
    distance: Callable[[Answer, Answer], float],
    grid: MixtureGrid,
    tolerance: float,
) -> tuple[Answer, MixtureGrid, float]:
    """The answer, the grid that it took, and an estimate of its error."""
    while True:
        answer = solve(grid)
        change = distance(answer, solve(replace(grid.wider(), is_check=True)))
        if not change > tolerance:
            return answer, grid, change
        lacks_tails = distance(answer, solve(grid.wider())) > change / 3
        grid = grid.wider() if lacks_tails else replace(grid, level=grid.level + 1)


def age_nodes(edges: Floats, growth_rate: float, panels: int) -> tuple[Floats, Floats]:
    """Ages, and the share of the cells at each. Panels are shorter just after each of the ``edges``."""
    cuts = np.linspace(0, 1, panels + 1)[:-1] ** 3
    lows = np.concatenate([low + (high - low) * cuts for low, high in itertools.pairwise(edges)])
    widths = np.diff(lows, append=edges[-1])[:, None]
    ages = (lows[:, None] + widths * (_GAUSS_NODES + 1) / 2).ravel()
    shares = (widths * _GAUSS_WEIGHTS).ravel() * np.exp(-growth_rate * ages)
    return ages, shares / shares.sum()
