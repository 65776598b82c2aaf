"""What can be asked of any fit once it has been made.

Formulas, files and pages belong to ``validation``, which depends on this package. So those calls are looked
up by name when they are made, and nothing that is worked out here depends on them.
"""

import math
import os
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import AnalyticError
from .design import covariance_from
from .region import Region

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def in_validation(name: str) -> Callable[..., Any]:
    return pkgutil.resolve_name(f"validation._for_fits:{name}")


class UsableFit(ABC):
    """A subclass has ``parameters`` and ``status`` by name, and says whether it ``converged``."""

    intervals: dict[str, tuple[float, float]]
    converged: bool
    if TYPE_CHECKING:

        @property
        def parameters(self) -> dict[str, float]: ...
        @property
        def status(self) -> dict[str, str]: ...

    @abstractmethod
    def _find_region(self) -> Region: ...

    @cached_property
    def _region(self) -> Region:
        if not self.converged:
            raise AnalyticError("the fit did not converge, so nothing can be worked out from it")
        return self._find_region()

    def __getstate__(self) -> dict[str, Any]:
        """What is only remembered for speed is left out, and is found again when it is needed."""
        return {name: value for name, value in vars(self).items() if name not in ("_region", "_workings")}

    def to_frame(self) -> pd.DataFrame:
        """A DataFrame of each fitted parameter's ``estimate``, ``low``, ``high`` and ``status``."""
        rows = {
            name: (value, *self.intervals.get(name, (math.nan, math.nan)), self.status[name])
            for name, value in self.parameters.items()
        }
        columns = ["estimate", "low", "high", "status"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")

    @property
    def covariance(self) -> pd.DataFrame:
        """A DataFrame of the covariances of the parameters' logarithms, from the curvature at the maximum.

        A parameter with an open interval has an infinite variance, and NaN for its covariances.
        """
        region = self._region
        names = list(self.parameters)
        slopes = region.slopes_of_logarithms(names)
        covariance = slopes @ covariance_from(region.information) @ slopes.T
        is_open = np.array([region.is_open(name) for name in names], bool)
        covariance[is_open] = covariance[:, is_open] = math.nan
        covariance[is_open, is_open] = math.inf
        return pd.DataFrame(covariance, names, names)

    def interval(self, formula: str) -> tuple[float, float]:
        """``(low, high)`` for a ``formula`` of the parameters, such as ``"kr / koff"``, at the fit's level.

        It is a profile interval, so it is right on a ridge. An end that the data leave open is 0 or infinite.
        """
        estimate = in_validation("estimate_of")(self, self._region, formula)
        return estimate.low, estimate.high

    def predict(
        self,
        formula: str,
        times: Sequence[float | None] | float | None = None,
        conditions: Mapping[str, object] | None = None,
    ) -> pd.DataFrame:
        """The mean of a formula of the counts, with its interval, in cells like those that were fitted.

        Args:
            formula: Such as ``"M"``. The mean of a condition, such as ``"M >= 8"``, is its probability.
            times: One time or a list of them, where None is the steady state.
            conditions: Values for parameters, and a label for each column of ``per``. Each may be a list. For
                the switch at a finite time, give the ``start``, which is "on" or "off" with no R1.

        Returns:
            A DataFrame with the columns ``time``, ``estimate``, ``low`` and ``high``, after one for each
            condition that is a list. The interval is that of the mean, and not the spread among cells.
        """
        return in_validation("predicted")(self, self._region, formula, times, conditions)

    def plot(self) -> "Figure":
        """A Matplotlib figure of the data under the fit."""
        return in_validation("data_figure_of")(self)

    def report(self, folder: str | os.PathLike[str], figures: str | None = None) -> None:
        """Write what the command writes into that ``folder``: report.html, fit.json and any tables.

        With ``figures``, which is "pdf", "svg" or "png", each figure is written as a file too.
        """
        in_validation("write_report")(self, folder, figures)
