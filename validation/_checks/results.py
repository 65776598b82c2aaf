"""What the checks of one solver at one rate set return. It is small, whatever the sample size.

These records are stored as JSON under their field names, so a field can be added but never renamed.
"""

import math
from dataclasses import dataclass, field
from typing import Literal

# From the worst to the best.
VERDICTS = ("error", "fail", "biased", "inconclusive", "pass")
DISAGREEMENTS = ("fail", "biased")
# The one row of a solver that could not be run.
RUN = "run"

JointCheck = Literal["early_joint", "steady_joint"]
SurvivalCheck = Literal["survival_on", "survival_off"]


@dataclass(frozen=True, kw_only=True)
class Row:
    """One line of the results table."""

    check: str
    samples: int = 0
    effect: float = math.nan
    effect_low: float = math.nan
    effect_high: float = math.nan
    detectable: float = math.nan
    p_value: float = math.nan
    verdict: str
    observed: float = math.nan
    expected: float = math.nan
    time: float = math.nan
    mean_field_gap: float = math.nan
    note: str = ""


@dataclass(frozen=True)
class JointPanel:
    """Simulated ``counts`` and exact ``p``, on and then off, in bins of ``width`` molecules around ``x``."""

    check: JointCheck
    time: float
    x: list[float]
    width: int
    counts: list[list[float]]
    p: list[list[float]]


@dataclass(frozen=True)
class SurvivalPanel:
    """First flips after each of the times ``x`` and before the next."""

    check: SurvivalCheck
    x: list[float]
    counts: list[float]
    p: list[float]


@dataclass(frozen=True)
class MeanFieldPanel:
    """The fraction on at the times ``x``."""

    check: Literal["mean_field"]
    x: list[float]
    solver: list[float]
    field: list[float]
    exact: list[float]


Panel = JointPanel | SurvivalPanel | MeanFieldPanel


@dataclass(frozen=True)
class Result:
    """``seconds`` is the solver's time for one trajectory of the main experiment."""

    rows: list[Row]
    seconds: float = math.nan
    panels: list[Panel] = field(default_factory=list)

    @classmethod
    def error(cls, reason: str) -> "Result":
        return cls([Row(check=RUN, verdict="error", note=" ".join(reason.split())[:600])])

    @property
    def ran(self) -> bool:
        return self.rows[0].check != RUN
