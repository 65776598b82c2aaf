"""The interface of a family of checks, and the rule that turns its findings into verdicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ..simulators import Kind, Solver
from ..statistics import Discrepancy
from .case import Case
from .results import Evidence, Panel, Reason, Reference, Row

# A check passes only with this many samples or steps, and if it could have detected an error this small.
FEWEST_SAMPLES = 200
FEWEST_STEPS = 2000
TOLERANCE = 0.25
CORRELATION_TOLERANCE = 0.05

_DOUBTS = {
    Reason.FEW_SAMPLES: "too few samples to tell",
    Reason.TOO_SLOW: "this solver would take too long here by default; set trajectories to run it anyway",
    Reason.LIMIT: "the part of the sample that we can afford to judge is too small to tell",
    Reason.NEVER_VARIES: "it never varied in this sample",
    Reason.NO_STEPS: "no step could be judged",
    Reason.OWN_REFERENCE: "NumbaSSASolver is itself the reference here, and cannot vouch for itself",
}


@dataclass(frozen=True)
class Finding:
    """With a ``doubt``, agreement would not settle the check. ``why`` may say so in its own words.

    A ``fault`` says what disagreed, and is shown only then. A ``note`` is shown in any case, and so is a
    ``remark``, which the verdict repeats.
    """

    check: str
    comparison: Discrepancy
    time: float = math.nan
    doubt: Reason = Reason.NONE
    why: str = ""
    fault: str = ""
    note: str = ""
    remark: str = ""
    reference: Reference | None = None
    tolerance: float = TOLERANCE
    fewest: int = FEWEST_SAMPLES
    panel: Panel | None = None
    evidence: tuple[Evidence, ...] = ()
    mean_field_gap: float = math.nan
    # Whether a disagreement is something that cannot happen, and whether more trajectories would be left
    # unused.
    is_certain: bool = False
    is_capped: bool = False
    # Set only by a check that involves no chance, and so has no p-value.
    agrees: bool | None = None

    @property
    def p_value(self) -> float:
        return self.comparison.p_value

    def with_caveat(self) -> "Finding":
        """Checks between trajectories take chance from the model's law, which this solver does not follow."""
        return (
            self
            if self.is_certain
            else replace(self, fault=f"{self.fault} (wrong dynamics alone can cause this)")
        )

    def _reason(self, alpha: float) -> Reason:
        found = self.comparison
        if self.agrees is False or found.p_value < alpha:
            return Reason.IMPOSSIBLE if self.is_certain else Reason.DISAGREES
        if self.agrees or (
            not self.doubt and found.samples >= self.fewest and found.detectable <= self.tolerance
        ):
            return Reason.NONE
        never_varies = found.samples >= self.fewest and math.isnan(found.p_value)
        return self.doubt or (
            Reason.NEVER_VARIES if never_varies else Reason.LIMIT if self.is_capped else Reason.FEW_SAMPLES
        )

    def row(self, kind: Kind, alpha: float) -> Row:
        found, reason = self.comparison, self._reason(alpha)
        if reason in (Reason.DISAGREES, Reason.IMPOSSIBLE):
            verdict, notes = "biased" if kind == "approximate" else "fail", [self.fault, self.note]
        elif reason == Reason.NONE:
            verdict, notes = "pass", [self.note, self.remark]
        else:
            is_own = self.why and reason == self.doubt != Reason.OWN_REFERENCE
            verdict, notes = "inconclusive", [self.why if is_own else _DOUBTS[reason], self.note, self.remark]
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
            note="; ".join(filter(None, notes)),
            reason=reason.value,
            remark=self.remark,
            reference=(self.reference or Reference.NONE).value,
        )


class Family:
    """Checks that share their work. Each subclass in ``any_model/`` or ``switch/`` is run where it applies.

    It is shown each batch of trajectories in turn, and keeps only sums. It is then asked for its findings.
    """

    # The checks that it reports, and their place in the table among other families'.
    checks: ClassVar[tuple[str, ...]]
    place: ClassVar[int]
    # Whether a correct solver can fail by chance. If so, each check takes a share of the run's alpha.
    statistical: ClassVar[bool] = True
    # Whether a pass shows that the solver follows the dynamics, and not just that it looks sane.
    decisive: ClassVar[bool] = True
    # Whether ``assert_exact`` needs each check to be conclusive somewhere. To set this on a new family would
    # break solver authors' tests.
    required: ClassVar[bool] = False
    on_switch: ClassVar[bool] = True
    on_model: ClassVar[bool] = True

    def __init__(self, case: Case) -> None:
        self.case = case

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        """There is no solver if the trajectories were made elsewhere."""
        return solver is None or solver.kind != "deterministic"

    def observe(self, batch: Any) -> None:
        """Take in a ``Batch`` of trajectories, as they were reported."""

    def observe_steps(self, residuals: Any) -> None:
        """Take in the ``StepResiduals`` of their output steps, where those are judged."""

    def own_batches(self) -> Iterator[Any]:
        """Any that it asks of the solver by itself. Families that involve no chance are shown these too."""
        return iter(())

    def findings(self) -> Iterator[Finding]:
        raise NotImplementedError
