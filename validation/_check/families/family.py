"""The interface of a family of checks, and the rule that turns its findings into verdicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from ..experiments import Batch
from ..simulators import Kind, Solver
from ..statistics import Discrepancy
from .case import Case
from .results import Evidence, Panel, Reason, Reference, Row

# A check passes only with this many samples or steps, and if it could have detected an error this small.
FEWEST_SAMPLES = 200
FEWEST_STEPS = 2000
TOLERANCE = 0.25
CORRELATION_TOLERANCE = 0.05
# An ODE solver must be right to this share of the largest value.
ODE_TOLERANCE = 1e-3

_NO_SAMPLES = Discrepancy(0)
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
    comparison: Discrepancy = _NO_SAMPLES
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
    # Whether a disagreement is something that cannot happen.
    is_certain: bool = False
    # Whether more trajectories would be left unused.
    is_capped: bool = False
    # Set only by a check that involves no chance, and so has no p-value.
    agrees: bool | None = None

    @property
    def p_value(self) -> float:
        return self.comparison.p_value

    def _reason(self, alpha: float) -> Reason:
        if self.agrees is False or self.p_value < alpha:
            return Reason.IMPOSSIBLE if self.is_certain else Reason.DISAGREES
        if self.agrees:
            return Reason.NONE
        if self.doubt:
            return self.doubt
        has_enough = self.comparison.samples >= self.fewest
        if has_enough and self.comparison.detectable <= self.tolerance:
            return Reason.NONE
        if has_enough and math.isnan(self.p_value):
            return Reason.NEVER_VARIES
        return Reason.LIMIT if self.is_capped else Reason.FEW_SAMPLES

    def row(self, kind: Kind, alpha: float) -> Row:
        reason = self._reason(alpha)
        if reason in (Reason.DISAGREES, Reason.IMPOSSIBLE):
            verdict = "biased" if kind == "approximate" else "fail"
            notes = [self.fault, self.note]
        elif reason == Reason.NONE:
            verdict = "pass"
            notes = [self.note, self.remark]
        else:
            verdict = "inconclusive"
            notes = [self.why if self.doubt and self.why else _DOUBTS[reason], self.note, self.remark]
        return Row(
            check=self.check,
            samples=self.comparison.samples,
            effect=self.comparison.effect,
            effect_low=self.comparison.low,
            effect_high=self.comparison.high,
            detectable=self.comparison.detectable,
            p_value=self.p_value,
            verdict=verdict,
            observed=self.comparison.observed,
            expected=self.comparison.expected,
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

    # Each subclass narrows these two arguments to the types that its case gives.
    def observe(self, batch: Any) -> None:
        """Take in a ``Batch`` of trajectories, as they were reported."""

    def observe_steps(self, residuals: Any) -> None:
        """Take in the ``StepResiduals`` of their output steps, where those are judged."""

    def own_batches(self) -> Iterator[Batch]:
        """Any that it asks of the solver by itself. Families that involve no chance are shown these too."""
        return iter(())

    def findings(self) -> Iterator[Finding]:
        raise NotImplementedError


class DeterministicFamily(Family):
    """An ODE solver's one trajectory against the rate equations, and those against the true mean."""

    place = 90
    statistical = False

    @classmethod
    def applies(cls, solver: Solver | None) -> bool:
        return solver is not None and solver.kind == "deterministic"

    def observe(self, batch: Batch) -> None:
        # By species and time.
        self.path = batch.values

    def finding(self, error: float, gap: float, note: str) -> Finding:
        """``error`` is the solver's, and ``gap`` is that of the equations themselves. Both are relative."""
        return Finding(
            self.checks[0],
            Discrepancy(1, effect=error, low=error, high=error, detectable=ODE_TOLERANCE),
            note=note,
            mean_field_gap=gap,
            reference=Reference.RATE_EQUATIONS,
            agrees=error <= ODE_TOLERANCE,
        )
