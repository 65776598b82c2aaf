"""The distributions at several times."""

from typing import TYPE_CHECKING, Any

from ..._errors import AnalyticError
from . import plots

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class TimeCourse(tuple[Any, ...]):
    """A tuple with a distribution for each of several times, in the order that they were asked for.

    Each is a ``NetworkDistribution`` from a ``MasterEquation``, or a ``Distribution`` from a ``Switch``.
    """

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with a row for each time and species: ``time``, ``species``, ``mean``, ``variance``."""
        import pandas as pd

        rows = [(law.time, name, law.means[name], law.variances[name]) for law in self for name in law.means]
        return pd.DataFrame(rows, columns=["time", "species", "mean", "variance"])

    def plot(self, *names: str) -> "Figure":
        """A Matplotlib figure with the mean and standard deviation of each of ``names``, or of all."""
        table = self.to_frame().sort_values("time", kind="stable")
        unknown = [name for name in names if name not in self[0].means]
        if unknown:
            raise AnalyticError(f"{unknown[0]!r} is not one of {', '.join(self[0].means)}")
        return plots.plot_moments({name: table[table["species"] == name] for name in names or self[0].means})

    def __repr__(self) -> str:
        times = [law.time for law in self]
        span = f"{len(self)} times from {min(times):g} to {max(times):g}"
        return f"Distributions at {span}. The last:\n{self[-1]!r}"
