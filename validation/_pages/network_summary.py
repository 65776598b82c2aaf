"""What ``solve`` says of any model. The fields of these records are keys of ``solve --json``."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

import analytic
from analytic._internal import Floats

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Moments:
    mean: float
    variance: float


@dataclass(frozen=True)
class Counts:
    """At ``time``, which is infinite for the steady state. Only counts have ``marginals``."""

    time: float
    states: int
    error: float
    doubts: tuple[str, ...]
    moments: dict[str, Moments]
    marginals: dict[str, Floats]

    @classmethod
    def of(cls, law: analytic.NetworkDistribution) -> "Counts":
        moments = {name: Moments(mean, law.variances[name]) for name, mean in law.means.items()}
        marginals = {name: law.marginal(name) for name in law.species}
        return cls(law.time, law.p.size, law.error, law.doubts, moments, marginals)

    @classmethod
    def of_switch(cls, law: analytic.Distribution, time: float, names: dict[str, str]) -> "Counts":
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
class Passage:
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
