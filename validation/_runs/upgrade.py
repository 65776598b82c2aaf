"""Rows that were stored before they had a reason, a reference and a remark, which their notes then held."""

from collections.abc import Mapping
from typing import Any

from .._checks import DISAGREEMENTS, RATE_EQUATIONS, RUN, SUPPORTED, Reason, Reference

_REASONS = {
    Reason.OWN_REFERENCE: ("NumbaSSASolver is itself",),
    Reason.FEW_SAMPLES: ("too few", "it varies too seldom", "flips are too rare", "the sample lacks"),
    Reason.TOO_SLOW: ("this solver would take",),
    Reason.NOT_RELAXED: ("too slow to relax",),
}
_REFERENCES = {Reference.SAMPLE: "against a sample from", Reference.DRAWS: "against fresh draws"}


def upgraded(row: Mapping[str, Any]) -> dict[str, Any]:
    if "reason" in row:
        return dict(row)
    check, verdict, note = row["check"], row["verdict"], row["note"] if isinstance(row["note"], str) else ""
    if verdict in DISAGREEMENTS:
        reason = Reason.IMPOSSIBLE if check.endswith("invariants") else Reason.DISAGREES
    elif verdict == "inconclusive":
        known = (reason for reason, starts in _REASONS.items() if note.startswith(starts))
        reason = Reason.UNSUPPORTED if check == SUPPORTED else next(known, Reason.UNTESTABLE)
    else:
        reason = Reason.ERROR if verdict == "error" else Reason.NONE
    if check in (RUN, SUPPORTED):
        reference = Reference.NONE
    elif check in (RATE_EQUATIONS, "mean_field"):
        reference = Reference.RATE_EQUATIONS
    else:
        usual = Reference.MODEL if check.endswith("invariants") else Reference.EXACT
        reference = next((reference for reference, words in _REFERENCES.items() if words in note), usual)
    remarks = [
        part
        for part in note.split("; ")
        if check == "seeds" and reason != Reason.DISAGREES and "seed" in part
    ]
    return {**row, "reason": reason.value, "reference": reference.value, "remark": "; ".join(remarks)}
