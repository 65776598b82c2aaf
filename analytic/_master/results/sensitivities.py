"""How a distribution changes with the logarithm of each parameter, and what that tells an experiment."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import AnalyticError
from ..._rates import Floats
from . import plots
from .distribution import NetworkDistribution

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# An outcome that is rarer than this adds nothing to the information but the error of the calculation.
_RAREST = 1e-14


class Sensitivities:
    """Derivatives in the logarithm of each parameter. They come from ``MasterEquation``.

    A derivative of 2 means that raising the parameter by 1% adds about 0.02.

    Attributes:
        distribution: The ``NetworkDistribution`` whose derivatives these are.
        parameters: The names of the parameters.
        slopes: The derivative of each state's probability, with a row for each parameter.
    """

    def __init__(
        self,
        distribution: NetworkDistribution,
        parameters: list[str],
        slopes: Floats,
        direct: dict[str, Floats],
    ) -> None:
        self.distribution = distribution
        self.parameters = parameters
        self._direct = direct
        total = distribution.p.sum()
        self.slopes = slopes - slopes.sum(axis=1, keepdims=True) * distribution.p / total

    def _table(self, power: int) -> "pd.DataFrame":
        """The slopes of the means for a ``power`` of 1, and of the variances for 2.

        A quantity that is derived from the counts may also depend on a parameter directly.
        """
        import pandas as pd

        law = self.distribution
        rows = {}
        support = law.p > 0
        for name, mean in law.means.items():
            away = law._values(name)[support] - mean
            rows[name] = self.slopes[:, support] @ away**power
            if name in self._direct:
                rows[name] += self._direct[name][:, support] @ (power * away ** (power - 1) * law.p[support])
        return pd.DataFrame(rows, index=self.parameters).T / law.p.sum()

    @cached_property
    def means(self) -> "pd.DataFrame":
        """A DataFrame of the derivative of each mean: a row for each species, a column for each parameter."""
        return self._table(1)

    @cached_property
    def variances(self) -> "pd.DataFrame":
        """The same for the variances."""
        return self._table(2)

    def marginal(self, name: str) -> "pd.DataFrame":
        """The derivative of the probability of each count of the species with that ``name``."""
        import pandas as pd

        size = self.distribution.marginal(name).size
        support = self.distribution.p > 0
        counts = np.rint(self.distribution._values(name)[support]).astype(np.int64)
        columns = [np.bincount(counts, row[support], size) for row in self.slopes]
        return pd.DataFrame(dict(zip(self.parameters, columns, strict=True))).rename_axis(name)

    def information(self, observed: Sequence[str] | None = None) -> "pd.DataFrame":
        """Fisher's information in one cell whose ``observed`` species are counted. By default, all are."""
        import pandas as pd

        law = self.distribution
        if observed is None:
            observed = law.species
        names = [observed] if isinstance(observed, str) else list(observed)
        for name in names:
            if name in self._direct and self._direct[name].any():
                raise AnalyticError(
                    f"{name} depends on a parameter directly, so seeing it would reveal that exactly"
                )
        if not names:
            raise AnalyticError("name at least one observed species")
        seen = np.column_stack([law._values(name) for name in names]).round(9)
        outcome = np.unique(seen, axis=0, return_inverse=True)[1].ravel()
        p = np.bincount(outcome, law.p)
        slopes = np.array([np.bincount(outcome, row) for row in self.slopes])
        counted = p > _RAREST
        information = slopes[:, counted] / p[counted] @ slopes[:, counted].T
        return pd.DataFrame(information, self.parameters, self.parameters)

    @property
    def relative(self) -> "pd.DataFrame":
        """The percentage by which each mean rises if a parameter rises by 1%. It is NaN for a mean of 0."""
        means = np.array(list(self.distribution.means.values()))
        return self.means.div(np.where(means == 0, np.nan, np.abs(means)), axis=0)

    def plot(self) -> "Figure":
        """A Matplotlib figure of ``relative``, with a panel for each species that any parameter moves."""
        return plots.plot_sensitivities(self.relative, self.distribution._title)

    def __repr__(self) -> str:
        table = self.means.to_string(float_format="{:.4g}".format)
        title = f"{self.distribution._title}: the derivative of each mean in the logarithm of each parameter"
        return f"{title}\n{table}"
