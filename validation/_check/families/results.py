"""What the checks of one solver at one rate set return. It is small, whatever the sample size.

These records are stored as JSON under their field names, so a field can be added but never renamed.
"""

import math
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Literal

from analytic._internal import Rates

# From the worst to the best.
VERDICTS = ("error", "fail", "biased", "inconclusive", "pass")
DISAGREEMENTS = ("fail", "biased")
# The one row of a solver that could not be run, or could not be judged.
RUN = "run"
# The rows on any model. A species' row has its name after this, and a feature that is refused has one row.
SPECIES = "species:"
SUPPORTED = "supported"
RATE_EQUATIONS = "rate_equations"
# A check that the switch has too has this before its name when it is made on a model.
MODEL = "model_"
# The checks whose evidence adds up over a grid, and the rows that it then gives.
POOLED = {"rates": "rates_over_grid", "reactions": "reactions_over_grid"}
_OF_MODELS_ALONE = ("covariances", "idle_steps", "reactions", POOLED["reactions"], RATE_EQUATIONS, SUPPORTED)
# A wrong clock multiplies every rate.
CLOCK = "clock"
SUSPECTS = (*Rates._fields, CLOCK)
# In characters. A solver's error can hold a compiler's whole output.
_LONGEST_NOTE = 600


class Reason(StrEnum):
    """Why a row has its verdict. A plain pass has none."""

    NONE = ""
    DISAGREES = "disagrees"
    IMPOSSIBLE = "impossible"
    FEW_SAMPLES = "few_samples"
    TOO_SLOW = "too_slow"
    LIMIT = "limit"  # of our own work, so that more trajectories would not help
    NEVER_VARIES = "never_varies"
    NOT_RELAXED = "not_relaxed"
    NO_STEPS = "no_steps"
    OWN_REFERENCE = "own_reference"
    UNTESTABLE = "untestable"
    UNSUPPORTED = "unsupported"
    ERROR = "error"


class Reference(StrEnum):
    """What a row's trajectories were compared with."""

    NONE = ""
    MODEL = "model"  # its start, its rules, and the changes that its reactions make
    EXACT = "exact"
    DRAWS = "draws"  # each step drawn again from its start, by the plain direct method
    DIRECT = "direct"  # whole runs by the plain direct method
    SAMPLE = "sample"  # whole runs by NumbaSSASolver
    RATE_EQUATIONS = "rate_equations"


JointCheck = Literal["early_joint", "steady_joint"]
DwellCheck = Literal["frame_dwell_on", "frame_dwell_off"]
SurvivalCheck = Literal["survival_on", "survival_off"]


@dataclass(frozen=True, kw_only=True)
class Row:
    """One line of the results table. A ``remark`` is the part of its note that the verdict repeats."""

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
    reason: str = ""
    reference: str = ""
    remark: str = ""


TABLE_COLUMNS = {"point", "solver", *(column.name for column in fields(Row))}


def is_on_model(check: str) -> bool:
    """Whether it is one of the checks that any model gets, and not one of the switch's."""
    return check in _OF_MODELS_ALONE or check.startswith((SPECIES, MODEL))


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
    """``means`` and ``spreads`` are the solver's and then the reference's.

    The histogram is for the ``time``, or if that is NaN for the last. The model has ``events`` at set times.
    """

    check: Literal["species"]
    species: str
    is_exact: bool
    times: list[float]
    means: list[list[float]]
    spreads: list[list[float]]
    x: list[float]
    counts: list[float]
    p: list[float]
    time: float = math.nan
    events: tuple[float, ...] = ()


@dataclass(frozen=True)
class ResidualPanel:
    """How many standard errors the steps that end at the ``times`` are off, in one ``respect``."""

    check: Literal["step_times"]
    respect: str
    times: list[float]
    z: list[float]


Panel = ResidualPanel | JointPanel | SurvivalPanel | MeanFieldPanel | DwellPanel | RankPanel | SpeciesPanel


@dataclass(frozen=True)
class Evidence:
    """What one rate set says of one ``rate``, in a form that adds up over a grid.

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
class Cause:
    """One change to the model with which every check that failed passes. A ``rate`` needs no ``words``."""

    kind: str
    name: str
    on_model: bool
    words: str = ""


@dataclass(frozen=True)
class Result:
    """``seconds`` is the solver's time for one trajectory of the main experiment.

    ``causes`` is None if it was stored by a release that did not try any.
    """

    rows: list[Row]
    seconds: float = math.nan
    panels: list[Panel] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    reactions: list[Evidence] = field(default_factory=list)
    causes: list[Cause] | None = None

    def __add__(self, other: "Result") -> "Result":
        return Result(
            rows=self.rows + other.rows,
            seconds=other.seconds if math.isnan(self.seconds) else self.seconds,
            panels=self.panels + other.panels,
            evidence=self.evidence + other.evidence,
            reactions=self.reactions + other.reactions,
            causes=(self.causes or []) + (other.causes or []),
        )

    @classmethod
    def of_one_row(cls, note: str, check: str, reason: Reason) -> "Result":
        verdict = "error" if reason == Reason.ERROR else "inconclusive"
        one_line = " ".join(note.split())[:_LONGEST_NOTE]
        return cls([Row(check=check, verdict=verdict, note=one_line, reason=reason.value)])

    @classmethod
    def error(cls, note: str) -> "Result":
        return cls.of_one_row(note, RUN, Reason.ERROR)

    @classmethod
    def unjudged(cls, note: str) -> "Result":
        """No result, through a limit or a fault here and not the solver's."""
        note = f"fim-switch could not judge this, which says nothing of the solver: {note}"
        return cls.of_one_row(note, RUN, Reason.UNTESTABLE)

    @property
    def ran(self) -> bool:
        return self.rows[0].check != RUN
