"""The joint distribution of switch state and molecule count."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from .._errors import AnalyticError
from .._rates import Floats

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """The joint distribution of the switch's state and the count of R1.

    Attributes:
        p_on: The probability of being on with 0, 1, 2, ... molecules.
        p_off: The same for off.
        tail_bound: An upper bound on the probability of all counts beyond the arrays.
        time: The time that it belongs to, which is infinite for a steady state.
    """

    p_on: Floats
    p_off: Floats
    tail_bound: float
    time: float = math.nan

    @cached_property
    def n(self) -> NDArray[np.int64]:
        """The counts of R1 that the arrays cover: 0, 1, 2, ..."""
        return np.arange(self.p_on.size)

    @cached_property
    def p(self) -> Floats:
        """Probability of each count, whatever the state."""
        return self.p_on + self.p_off

    @property
    def fraction_on(self) -> float:
        """The probability that the switch is on."""
        on = self.p_on.sum()
        return float(on / (on + self.p_off.sum()))

    @property
    def mean(self) -> float:
        """The mean count of R1, in molecules."""
        return float((self.n * self.p).sum())

    @property
    def variance(self) -> float:
        """The variance of the count of R1."""
        return float(((self.n - self.mean) ** 2 * self.p).sum())

    @property
    def means(self) -> dict[str, float]:
        """The means of ``R1``, ``S_on`` and ``S_off``, as a ``NetworkDistribution`` has them."""
        return {"R1": self.mean, "S_on": self.fraction_on, "S_off": float(self.marginal("S_off")[1])}

    @property
    def variances(self) -> dict[str, float]:
        """Their variances, by name."""
        of_the_state = float(self.marginal("S_on").prod())
        return {"R1": self.variance, "S_on": of_the_state, "S_off": of_the_state}

    def marginal(self, name: str) -> Floats:
        """The probabilities of 0, 1, 2, ... molecules of the species with that ``name``."""
        of_on = np.array([self.p_off.sum(), self.p_on.sum()])
        tables = {"R1": self.p, "S_on": of_on, "S_off": of_on[::-1]}
        if name not in tables:
            raise AnalyticError(f"{name!r} is not one of {', '.join(tables)}")
        return tables[name]

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with a row for each count ``n``, and the columns ``p_on``, ``p_off`` and ``p``."""
        import pandas as pd

        return pd.DataFrame({"n": self.n, "p_on": self.p_on, "p_off": self.p_off, "p": self.p})

    def sample(
        self, size: int, *, seed: "int | np.random.Generator | None" = None
    ) -> dict[str, NDArray[np.int64]]:
        """Draw independent cells.

        Args:
            size: The number of cells.
            seed: A seed or a NumPy generator.

        Returns:
            A dict of arrays of the counts ``R1``, ``S_on`` and ``S_off``, which a solver takes as
            ``initial=``.
        """
        joint = np.concatenate([self.p_on, self.p_off])
        cells = np.random.default_rng(seed).choice(joint.size, size, p=joint)
        off, n = np.divmod(cells, self.p_on.size)
        return {"R1": n, "S_on": 1 - off, "S_off": off}

    def __repr__(self) -> str:
        return (
            f"Distribution(fraction_on={self.fraction_on:.6g}, mean={self.mean:.6g}, "
            f"variance={self.variance:.6g}, n=0..{self.p_on.size - 1}, tail_bound={self.tail_bound:.1e})"
        )
