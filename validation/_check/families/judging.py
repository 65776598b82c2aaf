"""The one way in which any case is run and judged, and in which a cause is tried."""

import contextlib
import importlib
import pkgutil
from collections.abc import Iterator
from dataclasses import replace

import gillespy2

from ..._errors import REFUSALS
from ..simulators import Solver, SolverError
from . import any_model, switch
from .apparent_rates import apparent_of, culprits
from .case import Case
from .family import FEWEST_STEPS, Family, Finding
from .results import CLOCK, MODEL, POOLED, SPECIES, Cause, Reason, Reference, Result, is_on_model

# A rate is tried as the cause if its own score is this significant, and at most this many are.
_SUSPECT_LEVEL, _MOST_TRIED = 0.05, 3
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
            for item in vars(module).values():
                is_own = isinstance(item, type) and item.__module__ == module.__name__
                if is_own and issubclass(item, Family) and hasattr(item, "checks"):
                    yield item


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
    each = sum((species or 0) if check == SPECIES else 1 for family in families for check in family.checks)
    return each * points + (each > 0 and points > 1)


def _finished(finding: Finding, family: Family) -> Finding:
    case = family.case
    finding = replace(finding, reference=finding.reference or case.step_reference)
    is_own = finding.reference == Reference.SAMPLE and case.sampler and case.sampler.task.solver.is_plugin
    if is_own and family.decisive:
        finding = replace(finding, doubt=Reason.OWN_REFERENCE)
    is_capped = case.is_capped and finding.fewest == FEWEST_STEPS
    check = case.named(finding.check) if family.on_switch else finding.check
    return replace(finding, check=check, is_capped=finding.is_capped or is_capped)


def findings_of(case: Case, kinds: list[type[Family]]) -> dict[type[Family], list[Finding]]:
    """Show each batch and its steps to every family, and collect what they find."""
    families = [kind(case) for kind in kinds]
    for batch in case.batches():
        for family in families:
            family.observe(batch)
        for residuals in case.residuals(batch) if case.kind != "deterministic" else ():
            for family in families:
                family.observe_steps(residuals)
    for batch in (batch for family in families for batch in family.own_batches()):
        for family in families:
            if not family.statistical:
                family.observe(batch)
    return {type(family): [_finished(item, family) for item in family.findings()] for family in families}


def _causes(case: Case, found: dict[type[Family], list[Finding]]) -> Iterator[Cause]:
    """Those with which, as the one change to the model, every check that failed passes."""
    failed = {item.check: item.p_value for own in found.values() for item in own if item.p_value < case.alpha}
    evidence = [one for own in found.values() for item in own for one in item.evidence]
    kinds = [
        kind for kind, own in found.items() if any(item.check in failed or item.evidence for item in own)
    ]

    def tried(trial: Case, level: float) -> tuple[bool, list[Finding]]:
        with contextlib.suppress(*_BEYOND_US):
            again = [
                item for own in findings_of(replace(trial, is_trial=True), kinds).values() for item in own
            ]
            return not any(item.p_value < level for item in again if item.check in failed), again
        return False, []

    level, on_model = max(case.alpha, _PASS_LEVEL), any(map(is_on_model, failed))
    rates = [one.rate for one in evidence if one.rate != CLOCK]
    for suspect in culprits(apparent_of(evidence), _SUSPECT_LEVEL)[:_MOST_TRIED] if failed else ():
        ratio, moved = max(suspect.ratio, 1e-9), rates if suspect.rate == CLOCK else [suspect.rate]
        passes, again = tried(replace(case, factors=dict.fromkeys(moved, ratio)), level)
        # A large factor may have been fitted to only part of the sample, and the trial then says what is
        # left.
        left = [one for item in again for one in item.evidence if one.rate == suspect.rate]
        if not passes and left and left[0].score ** 2 > 9 * left[0].score_variance and left[0].ratio > 0:
            passes, _ = tried(replace(case, factors=dict.fromkeys(moved, ratio * left[0].ratio)), level)
        if passes:
            yield Cause("rate", suspect.rate, on_model)
    with contextlib.suppress(*_BEYOND_US):
        for cause, trial in case.other_causes() if failed else ():
            if tried(trial, max(level, min(0.05, _LEAST_GAIN * min(failed.values()))))[0]:
                yield cause
                break


def judged(case: Case, kinds: list[type[Family]], seeks_causes: bool = True) -> Result:
    found = findings_of(case, kinds)
    findings = [item for own in found.values() for item in own]
    if any(item.p_value < case.alpha and is_decisive(item.check) for item in findings):
        findings = [item.with_caveat() if not is_decisive(item.check) else item for item in findings]
    evidence = [one for item in findings for one in item.evidence]
    on_model = any(is_on_model(item.check) for item in findings)
    return Result(
        rows=[item.row(case.kind, case.alpha) for item in findings],
        seconds=case.sampler.seconds_each(case.experiments[0][0]) if case.sampler else Result.seconds,
        panels=[item.panel for item in findings if item.panel],
        evidence=[] if on_model else evidence,
        reactions=evidence if on_model else [],
        causes=list(_causes(case, found)) if seeks_causes else [],
    )
