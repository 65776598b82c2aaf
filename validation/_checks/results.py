"""What the checks of one solver at one rate set return. It is small, whatever the sample size.

These records are stored as JSON under their field names, so a field can be added but never renamed.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

# From the worst to the best.
VERDICTS = ("error", "fail", "biased", "inconclusive", "pass")
DISAGREEMENTS = ("fail", "biased")
# The one row of a solver that could not be run, or could not be judged.
RUN = "run"
# The rows on any model. A species' row has its name after this, and a feature that is refused has one row.
SPECIES, SUPPORTED = "species:", "supported"
MODEL_CHECKS = MODEL_INVARIANTS, COVARIANCES, REACTIONS, POOLED_REACTIONS, RATE_EQUATIONS = (
    "model_invariants",
    "covariances",
    "reactions",
    "reactions_over_grid",
    "rate_equations",
)

JointCheck = Literal["early_joint", "steady_joint"]
DwellCheck = Literal["frame_dwell_on", "frame_dwell_off"]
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


TABLE_COLUMNS = {"point", "solver", *Row.__dataclass_fields__}


def is_on_model(check: str) -> bool:
    """Whether it is one of the checks that any model gets, and not one of the switch's."""
    return check in (*MODEL_CHECKS, SUPPORTED) or check.startswith(SPECIES)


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


@dataclass(frozen=True)
class DwellPanel:
    """Of the dwells that reached 1, 2, ... frames: how many, how many ended, and how many should have."""

    check: DwellCheck
    frame: float
    at_risk: list[float]
    ended: list[float]
    expected: list[float]


@dataclass(frozen=True)
class RankPanel:
    """The ranks of the steps' counts, in equal bins."""

    check: Literal["step_distribution"]
    counts: list[float]


@dataclass(frozen=True)
class SpeciesPanel:
    """``means`` and ``spreads`` are the solver's and then the reference's. The rest is for the last time."""

    check: Literal["species"]
    species: str
    is_exact: bool
    times: list[float]
    means: list[list[float]]
    spreads: list[list[float]]
    x: list[float]
    counts: list[float]
    p: list[float]


Panel = JointPanel | SurvivalPanel | MeanFieldPanel | DwellPanel | RankPanel | SpeciesPanel


@dataclass(frozen=True)
class Evidence:
    """What one rate set says of one ``rate``, in a form that adds up over a grid. See ``scores``.

    ``score`` and its variance are at the stated rates. ``ratio`` is the fitted multiple of this rate alone,
    if there is one, and ``misfit`` the chi-squared that it leaves in all the scores. A reaction also has its
    ``firings`` in what was judged.
    """

    rate: str
    score: float = 0.0
    score_variance: float = 0.0
    information: float = 0.0
    ratio: float = math.nan
    ratio_variance: float = math.nan
    misfit: float = 0.0
    df: int = 0
    firings: float = math.nan


@dataclass(frozen=True)
class Result:
    """``seconds`` is the solver's time for one trajectory of the main experiment."""

    rows: list[Row]
    seconds: float = math.nan
    panels: list[Panel] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    reactions: list[Evidence] = field(default_factory=list)

    @classmethod
    def error(cls, reason: str) -> "Result":
        return cls([Row(check=RUN, verdict="error", note=" ".join(reason.split())[:600])])

    @classmethod
    def unjudged(cls, reason: str) -> "Result":
        """No result, through a limit or a fault here and not the solver's."""
        row = cls.error(f"fim-switch could not judge this, which says nothing of the solver: {reason}").rows[
            0
        ]
        return cls([replace(row, verdict="inconclusive")])

    @classmethod
    def unsupported(cls, reason: str) -> "Result":
        return cls([replace(cls.error(reason).rows[0], check=SUPPORTED, verdict="inconclusive")])

    @property
    def ran(self) -> bool:
        return self.rows[0].check != RUN
