"""The description of a run as it is stored, and reading any stored record back from JSON.

Rows of the earlier formats have no reason, reference or remark. Those are worked out from their notes.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import cattrs

from .._check.families import DISAGREEMENTS, RATE_EQUATIONS, RUN, SUPPORTED, Reason, Reference
from .._check.simulators import Kind

T = TypeVar("T")
Topic = Literal["switch", "model", "features"]

_converter = cattrs.Converter(detailed_validation=False)
_REASONS = {
    Reason.OWN_REFERENCE: ("NumbaSSASolver is itself",),
    Reason.FEW_SAMPLES: ("too few", "it varies too seldom", "flips are too rare", "the sample lacks"),
    Reason.TOO_SLOW: ("this solver would take",),
    Reason.NOT_RELAXED: ("too slow to relax",),
}
_REFERENCES = {Reference.SAMPLE: "against a sample from", Reference.DRAWS: "against fresh draws"}


# JSON has null for a number that is not finite, and format 1 has it for an empty note too.
_converter.register_structure_hook(float, lambda value, _: math.nan if value is None else float(value))
_converter.register_structure_hook(str, lambda value, _: "" if value is None else str(value))


def structured(value: object, kind: type[T]) -> T:
    """JSON as a record of that kind. Raises ``KeyError`` or ``TypeError`` if it is not one."""
    try:
        return _converter.structure(value, kind)
    except (ValueError, AttributeError) as error:
        raise TypeError(error) from None


@dataclass(frozen=True)
class SolverEntry:
    """``source`` is a digest of a third party's code, or of the trajectories that were given."""

    name: str
    kind: Kind
    source: str


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides a run's numbers, with digests for the grid and the model."""

    grid: str
    model: str | None
    solvers: list[SolverEntry]
    trajectories: int | None
    seed: int
    alpha: float
    versions: dict[str, str]
    max_states: int | None = None
    any_start: bool = False


@dataclass(frozen=True, kw_only=True)
class Description:
    """``grid_file`` is where to save a grid that was given in Python, so that ``command`` can name it.

    ``formulas`` are the propensities of a model's reactions.
    """

    settings: Settings
    row_alpha: float
    versions: dict[str, str]
    command: str
    grid_file: str | None
    notes: list[str]
    topic: Topic = "switch"
    formulas: dict[str, str] = field(default_factory=dict)

    @property
    def solvers(self) -> list[str]:
        return [solver.name for solver in self.settings.solvers]

    @property
    def ran_solvers(self) -> bool:
        """Or else the trajectories were made elsewhere."""
        return self.command.startswith("fim-switch validate")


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
