"""The interface of a family of checks, and the rule that turns its findings into verdicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from analytic._internal import Rates

from .._experiments import Batch, Plan, StepResiduals, SwitchModels
from .._simulators import Kind, Sampler, Solver
from .._statistics import Comparison
from .event_scores import EventCounts
from .results import Evidence, Panel, Row

# A check passes only with this many samples or steps, and if it could have detected an error this small.
FEWEST_SAMPLES = 200
FEWEST_STEPS = 2000
TOLERANCE = 0.25
CORRELATION_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Case:
    """One solver at one rate set. A row disagrees if its p-value is below ``alpha``."""

    rates: Rates
    kind: Kind
    alpha: float


@dataclass(frozen=True, eq=False)
class PlannedCase(Case):
    """A case whose solver is run here, in experiments of our choosing."""

    plan: Plan
    models: SwitchModels
    sampler: Sampler[Batch]


@dataclass(frozen=True)
class Finding:
    """``doubt`` is a reason why agreement would not settle the check. A ``fault`` says what disagreed,
    and is shown only then; a ``note`` is shown in any case."""

    check: str
    comparison: Comparison
    time: float = math.nan
    doubt: str = ""
    fault: str = ""
    note: str = ""
    tolerance: float = TOLERANCE
    fewest: int = FEWEST_SAMPLES
    panel: Panel | None = None
    evidence: tuple[Evidence, ...] = ()
    reactions: tuple[Evidence, ...] = ()
    mean_field_gap: float = math.nan
    # Set only by a check that involves no chance, and so has no p-value.
    agrees: bool | None = None

    def row(self, kind: Kind, alpha: float) -> Row:
        found, reason = self.comparison, ""
        if self.agrees is not None:
            verdict = "pass" if self.agrees else "fail"
        elif found.p_value < alpha:
            verdict = "biased" if kind == "approximate" else "fail"
            reason = self.fault
        else:
            sensitive = found.samples >= self.fewest and found.detectable <= self.tolerance
            reason = self.doubt or ("" if sensitive else "too few samples to tell")
            verdict = "inconclusive" if reason else "pass"
        return Row(
            check=self.check,
            samples=found.samples,
            effect=found.effect,
            effect_low=found.low,
            effect_high=found.high,
            detectable=found.detectable,
            p_value=found.p_value,
            verdict=verdict,
            observed=found.observed,
            expected=found.expected,
            time=self.time,
            mean_field_gap=self.mean_field_gap,
            note="; ".join(text for text in (reason, self.note) if text),
        )


class Family:
    """Checks that share their work. Every subclass in ``families/`` is run wherever it applies.

    It is shown each batch of trajectories in turn, and keeps only sums. It is then asked for its findings.
    """

    # The checks that it reports, and their place in the table among other families'.
    checks: ClassVar[tuple[str, ...]]
    place: ClassVar[int]
    # Whether a correct solver can fail by chance. If so, each check takes a share of the run's alpha.
    statistical: ClassVar[bool] = True
    # Whether a pass shows that the solver follows the switch's dynamics, and not just that it looks sane.
    decisive: ClassVar[bool] = True
    # Whether ``assert_exact`` needs each check to be conclusive somewhere. To set this on a new family would
    # break solver authors' tests.
    required: ClassVar[bool] = False

    def __init__(self, case: Case) -> None:
        self.case = case

    @classmethod
    def applies(cls, solver: Solver) -> bool:
        return solver.kind != "deterministic"

    def observe(self, batch: Batch) -> None:
        """Take in some trajectories, as they were reported."""

    def observe_steps(self, residuals: StepResiduals) -> None:
        """Take in their output steps. Those of the survival experiments are not shown."""

    def observe_events(self, tally: EventCounts) -> None:
        """Take in every event, if a file has them all. Its steps are then those of an even grid."""

    def findings(self) -> Iterator[Finding]:
        raise NotImplementedError


class PlannedFamily(Family):
    """Checks that need our own experiments, and so cannot judge trajectories made elsewhere."""

    case: PlannedCase
