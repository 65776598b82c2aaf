"""What ``solve`` says of any model. The fields of these records are keys of ``solve --json``."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import analytic
from analytic._internal import Floats

_ROUNDING = 1e-12
_DECIMALS, _MOST_COLUMNS = 4, 8


@dataclass(frozen=True)
class Moments:
    mean: float
    variance: float


@dataclass(frozen=True)
class CountSummary:
    """At ``time``, which is infinite for the steady state. Only counts have ``marginals``."""

    time: float
    states: int
    error: float
    doubts: tuple[str, ...]
    moments: dict[str, Moments]
    marginals: dict[str, Floats]

    @classmethod
    def of(cls, law: analytic.NetworkDistribution) -> "CountSummary":
        moments = {name: Moments(mean, law.variances[name]) for name, mean in law.means.items()}
        marginals = {name: law.marginal(name) for name in law.species}
        return cls(law.time, law.p.size, law.error, law.doubts, moments, marginals)

    @classmethod
    def of_switch(cls, law: analytic.Distribution, time: float, names: dict[str, str]) -> "CountSummary":
        """``names`` are the model's own, for R1, S_on and perhaps S_off."""
        on = law.fraction_on
        by_role = {"R1": law.p, "S_on": np.array([1 - on, on]), "S_off": np.array([on, 1 - on])}
        moments = {"R1": Moments(law.mean, law.variance), "S_on": Moments(on, on * (1 - on))}
        moments["S_off"] = Moments(1 - on, on * (1 - on))
        return cls(
            time,
            2 * law.p.size,
            max(law.tail_bound, 1e-8),
            (),
            {name: moments[role] for role, name in names.items()},
            {name: by_role[role] for role, name in names.items()},
        )

    @property
    def title(self) -> str:
        return "Steady state" if self.time == math.inf else f"At time {self.time:g}"

    def lines(self) -> list[str]:
        rows = [(self.title, "mean", "standard deviation", "middle 95%")]
        for name, moments in self.moments.items():
            middle = ""
            if name in self.marginals:
                below = np.cumsum(self.marginals[name])
                middle = "{} to {}".format(*np.searchsorted(below, below[-1] * np.array([0.025, 0.975])))
            rows.append((name, f"{moments.mean:.6g}", f"{math.sqrt(moments.variance):.6g}", middle))
        width = max(20, 2 + max(len(row[0]) for row in rows))
        error = "is about" if self.time == math.inf else "is at most"
        return [
            *(
                f"{name:<{width}}{mean:<14}{spread:<20}{middle}".rstrip()
                for name, mean, spread, middle in rows
            ),
            f"Solved on {self.states:,} states. The error of any probability {error} "
            f"{max(self.error, _ROUNDING):.1e}.",
            *(f"In doubt: {doubt}." for doubt in self.doubts),
        ]

    def table(self) -> pd.DataFrame:
        """A row for each count ``n``, with the probability that each species has that many."""
        columns = {f"p({name})": pd.Series(p) for name, p in self.marginals.items()}
        return pd.DataFrame(columns).fillna(0.0).rename_axis("n").reset_index()


@dataclass(frozen=True)
class PassageSummary:
    """The wait until a ``condition`` holds, and the chance that it has ``by_time``, if one was given."""

    condition: str
    mean: float
    probability: float
    by_time: float | None
    doubts: tuple[str, ...]

    def lines(self, time: float | None) -> list[str]:
        lines = {"First time that": self.condition, "Mean wait": f"{self.mean:.6g}"}
        if self.mean == math.inf:
            lines["Mean wait"] = f"infinite: it happens with a probability of {self.probability:.6g}"
        if self.by_time is not None:
            lines[f"Chance by {time:g}"] = f"{self.by_time:.6g}"
        doubts = [f"{doubt[0].upper()}{doubt[1:]}." for doubt in self.doubts]
        return [f"{label:<19} {text}" for label, text in lines.items()] + doubts


@dataclass(frozen=True)
class Influences:
    """Derivatives in the logarithms of the parameters, by species and then parameter.

    ``relative`` is that of the logarithm of the mean. ``left_out`` has the reason for each parameter with
    none.
    """

    time: float
    means: dict[str, dict[str, float]]
    variances: dict[str, dict[str, float]]
    relative: dict[str, dict[str, float]]
    left_out: dict[str, str]

    @classmethod
    def of(cls, found: analytic.Sensitivities, left_out: dict[str, str]) -> "Influences":
        tables: list[Any] = [
            table.to_dict("index") for table in (found.means, found.variances, found.relative)
        ]
        return cls(found.distribution.time, tables[0], tables[1], tables[2], left_out)

    def lines(self) -> list[str]:
        table = pd.DataFrame(self.relative).fillna(0.0).round(_DECIMALS) + 0.0
        sizes = table.abs().max(axis=1).sort_values(ascending=False, kind="stable")
        columns = table.abs().max().loc[lambda size: size > 0].nlargest(_MOST_COLUMNS).index
        shown = table.loc[sizes.index[sizes > 0], [name for name in table if name in columns]]
        lines = ["No parameter changes any mean."]
        if shown.size:
            lines = [
                "If a parameter rises by 1%, each mean changes by this percentage. Those that matter most "
                "come first."
            ]
            lines += shown.to_string(float_format=f"{{:+.{_DECIMALS}f}}".format, col_space=10).splitlines()
        if shown.size and len(idle := sizes.index[sizes == 0]):
            lines.append(f"Next to no effect on any mean: {', '.join(idle)}.")
        if hidden := np.count_nonzero(table.any()) - len(columns):
            lines.append(f"{hidden} more species change less; --json has them all.")
        return lines + [f"Left out: {reason}." for reason in self.left_out.values()]

    def table(self) -> pd.DataFrame:
        """A row for each species and parameter."""
        rows = [
            (species, name, slope, self.variances[species][name], self.relative[species][name])
            for species, slopes in self.means.items()
            for name, slope in slopes.items()
        ]
        return pd.DataFrame(rows, columns=["species", "parameter", "mean", "variance", "relative"])
