"""The interface of a family of checks, and the rule that turns its findings into verdicts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

from .plan import Plan
from .results import Panel, Row
from .sampling import Batch, Sampler
from .solvers import Solver
from .statistics import Comparison

# A check passes only with this many samples, and only if it could have detected an error this small.
FEWEST_SAMPLES = 200
TOLERANCE = 0.25
CORRELATION_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Case:
    """One solver at one rate set. A row disagrees if its p-value is below ``alpha``."""

    solver: Solver
    alpha: float
    plan: Plan
    sampler: Sampler


@dataclass(frozen=True)
class Finding:
    """``doubt`` is a reason why agreement would not settle the check. A ``note`` is shown in any case."""

    check: str
    comparison: Comparison
    time: float = math.nan
    doubt: str = ""
    note: str = ""
    tolerance: float = TOLERANCE
    panel: Panel | None = None
    mean_field_gap: float = math.nan
    # Set only by a check that involves no chance, and so has no p-value.
    agrees: bool | None = None

    def row(self, case: Case) -> Row:
        found, doubt = self.comparison, ""
        if self.agrees is not None:
            verdict = "pass" if self.agrees else "fail"
        elif found.p_value < case.alpha:
            verdict = "biased" if case.solver.kind == "approximate" else "fail"
        else:
            sensitive = found.samples >= FEWEST_SAMPLES and found.detectable <= self.tolerance
            doubt = self.doubt or ("" if sensitive else "too few samples to tell")
            verdict = "inconclusive" if doubt else "pass"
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
            note=self.note or doubt,
        )


class Family:
    """Checks that share their work. Every subclass in ``families/`` is run wherever it applies.

    It is shown each batch of the planned experiments in turn, and keeps only sums. It is then asked for its
    findings, and may run experiments of its own through ``case.sampler``.
    """

    # The checks that it reports, and their place in the table among other families'.
    checks: ClassVar[tuple[str, ...]]
    place: ClassVar[int]
    # Whether a correct solver can fail by chance. If so, each check takes a share of the run's alpha.
    statistical: ClassVar[bool] = True

    def __init__(self, case: Case) -> None:
        self.case = case

    @classmethod
    def applies(cls, solver: Solver) -> bool:
        return solver.kind != "deterministic"

    def observe(self, batch: Batch) -> None:
        """Take in some trajectories."""

    def findings(self) -> Iterator[Finding]:
        raise NotImplementedError
