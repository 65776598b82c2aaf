"""The one way in which any case is run and judged, and in which a cause is tried."""

import contextlib
import importlib
import inspect
import math
import pkgutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, product

import gillespy2

from ..._errors import REFUSALS
from ..simulators import Solver, SolverError
from . import any_model, switch
from .apparent_rates import Apparent, apparent_of, culprits
from .case import Case
from .family import FEWEST_STEPS, Family, Finding
from .results import CLOCK, MODEL, POOLED, SPECIES, Cause, Evidence, Reason, Reference, Result, is_on_model

# A rate is tried as the cause if its own score is this significant, and at most this many are.
_SUSPECT_LEVEL = 0.05
_MOST_TRIED = 3
# With the change made, the checks that failed must have p-values above this, or above the rows' own level.
_PASS_LEVEL = 1e-4
# A cause that has no score of its own must also raise the least p-value by this factor, which chance cannot.
_LEAST_GAIN = 1e4
# A changed model may be one that we cannot run. It is then no cause, and the failure still stands.
_BEYOND_US = (*REFUSALS, gillespy2.ModelError, SolverError)


def _discover() -> Iterator[type[Family]]:
    for folder in (any_model, switch):
        for entry in pkgutil.iter_modules(folder.__path__):
            module = importlib.import_module(f".{entry.name}", folder.__name__)
            for _, cls in inspect.getmembers(module, inspect.isclass):
                if cls.__module__ == module.__name__ and issubclass(cls, Family) and hasattr(cls, "checks"):
                    yield cls


FAMILIES = sorted(_discover(), key=lambda family: family.place)
CHECKS = [check for family in FAMILIES for check in family.checks]
REQUIRED = {check for family in FAMILIES if family.required for check in family.checks}
_NOT_DECISIVE = {check for family in FAMILIES if not family.decisive for check in family.checks}


def is_decisive(check: str) -> bool:
    """Whether a pass shows that the solver follows the dynamics, and not just that it looks sane."""
    name = check.removeprefix(MODEL)
    return name not in _NOT_DECISIVE and (
        name in (*CHECKS, *POOLED, *POOLED.values()) or name.startswith(SPECIES)
    )


def families_for(solver: Solver | None, on_model: bool) -> list[type[Family]]:
    """With no solver, those that can judge trajectories that were made elsewhere."""
    return [
        family
        for family in FAMILIES
        if (family.on_model if on_model else family.on_switch) and family.applies(solver)
    ]


def most_alarms(solver: Solver | None, species: int | None, points: int = 1) -> int:
    """The rows that can raise a false alarm on the switch, or on a model with that many species."""
    families = [family for family in families_for(solver, species is not None) if family.statistical]
    checks = [check for family in families for check in family.checks]
    per_point = sum((species or 0) if check == SPECIES else 1 for check in checks)
    # A grid has one more row, which pools the evidence on the rates.
    pooled = 1 if per_point and points > 1 else 0
    return per_point * points + pooled


def _finished(finding: Finding, family: Family) -> Finding:
    """With what its case knows, and the family need not."""
    case = family.case
    reference = finding.reference or case.step_reference
    if reference == Reference.SAMPLE and case.is_of_plugin and family.decisive:
        finding = replace(finding, doubt=Reason.OWN_REFERENCE, why="")
    return replace(
        finding,
        check=case.named(finding.check) if family.on_switch else finding.check,
        reference=reference,
        is_capped=finding.is_capped or (case.is_capped and finding.fewest == FEWEST_STEPS),
    )


def _findings_of(case: Case, kinds: list[type[Family]]) -> dict[type[Family], list[Finding]]:
    """Show each batch and its steps to every family, and collect what they find."""
    families = [kind(case) for kind in kinds]
    for batch in case.batches():
        for family in families:
            family.observe(batch)
        if case.kind != "deterministic":
            for residuals, family in product(case.residuals(batch), families):
                family.observe_steps(residuals)

    without_chance = [family for family in families if not family.statistical]
    for batch in chain.from_iterable(family.own_batches() for family in families):
        for family in without_chance:
            family.observe(batch)
    return {
        type(family): [_finished(finding, family) for finding in family.findings()] for family in families
    }


def _evidence_in(findings: Iterable[Finding]) -> list[Evidence]:
    return [evidence for finding in findings for evidence in finding.evidence]


class _FailedCase:
    """A case in which some checks failed. A cause is one change to the model with which they all pass."""

    def __init__(self, case: Case, by_family: dict[type[Family], list[Finding]]) -> None:
        findings = list(chain(*by_family.values()))
        self._case = case
        self._p_values = {
            finding.check: finding.p_value for finding in findings if finding.p_value < case.alpha
        }
        self._evidence = _evidence_in(findings)
        self._level = max(case.alpha, _PASS_LEVEL)
        # A trial needs only the families that failed, and the one that scores the rates.
        self._kinds = [
            kind
            for kind, its_findings in by_family.items()
            if any(finding.check in self._p_values or finding.evidence for finding in its_findings)
        ]

    def _tried(self, trial: Case, level: float) -> tuple[bool, list[Evidence]]:
        """Whether the checks that failed now pass, and the evidence on the rates that is left."""
        with contextlib.suppress(*_BEYOND_US):
            findings = list(chain(*_findings_of(replace(trial, is_trial=True), self._kinds).values()))
            fails = any(finding.p_value < level for finding in findings if finding.check in self._p_values)
            return not fails, _evidence_in(findings)
        return False, []

    def _is_explained_by(self, suspect: Apparent) -> bool:
        rates = [evidence.rate for evidence in self._evidence if evidence.rate != CLOCK]
        moved = rates if suspect.rate == CLOCK else [suspect.rate]
        ratio = max(suspect.ratio, 1e-9)
        passes, remaining = self._tried(replace(self._case, factors=dict.fromkeys(moved, ratio)), self._level)
        # A large factor may have been fitted to only part of the sample. The trial then says what is left.
        left = next((evidence for evidence in remaining if evidence.rate == suspect.rate), None)
        if not passes and left and left.score**2 > 9 * left.score_variance and left.ratio > 0:
            corrected = replace(self._case, factors=dict.fromkeys(moved, ratio * left.ratio))
            passes, _ = self._tried(corrected, self._level)
        return passes

    def causes(self) -> Iterator[Cause]:
        """Any rates, and then the simplest other cause."""
        for suspect in culprits(apparent_of(self._evidence), _SUSPECT_LEVEL)[:_MOST_TRIED]:
            if self._is_explained_by(suspect):
                yield Cause("rate", suspect.rate, on_model=any(map(is_on_model, self._p_values)))
        level = max(self._level, min(0.05, _LEAST_GAIN * min(self._p_values.values())))
        with contextlib.suppress(*_BEYOND_US):
            for cause, trial in self._case.other_causes():
                passes, _ = self._tried(trial, level)
                if passes:
                    yield cause
                    return


def _with_caveat(finding: Finding) -> Finding:
    """Checks between trajectories take chance from the model's law, which this solver does not follow."""
    if finding.is_certain or is_decisive(finding.check):
        return finding
    return replace(finding, fault=f"{finding.fault} (wrong dynamics alone can cause this)")


def judged(case: Case, kinds: list[type[Family]], seeks_causes: bool = True) -> Result:
    by_family = _findings_of(case, kinds)
    findings = list(chain(*by_family.values()))
    failed = [finding.check for finding in findings if finding.p_value < case.alpha]
    if any(map(is_decisive, failed)):
        findings = [_with_caveat(finding) for finding in findings]
    on_model = any(is_on_model(finding.check) for finding in findings)
    return Result(
        rows=[finding.row(case.kind, case.alpha) for finding in findings],
        seconds=case.sampler.seconds_each(case.experiments[0][0]) if case.sampler else math.nan,
        panels=[finding.panel for finding in findings if finding.panel],
        evidence=[] if on_model else _evidence_in(findings),
        reactions=_evidence_in(findings) if on_model else [],
        causes=list(_FailedCase(case, by_family).causes()) if failed and seeks_causes else [],
    )
