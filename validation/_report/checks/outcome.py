"""What the validation page is given. It knows nothing else of the run."""

import math
from dataclasses import dataclass

import pandas as pd

from ..._check.families import Apparent, Panel


@dataclass(frozen=True)
class Detail:
    """The plot data of one solver at one rate set."""

    point: int
    solver: str
    panels: list[Panel]


@dataclass(frozen=True)
class SolverVerdict:
    """After a pass, ``resolution`` is the largest relative error in one rate that the data allow."""

    solver: str
    verdict: str
    sentence: str
    resolution: float = math.nan
    culprits: tuple[str, ...] = ()


@dataclass(frozen=True)
class Headline:
    """``scope`` says what was not looked at, and ``doubts`` why checks are inconclusive."""

    verdict: str
    sentence: str
    solvers: list[SolverVerdict]
    scope: str
    doubts: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    headline: Headline
    topic: str
    notes: list[str]
    table: pd.DataFrame
    costs: pd.DataFrame
    grid: pd.DataFrame
    solvers: list[str]
    details: list[Detail]
    apparent: dict[str, list[Apparent]]
    reactions: dict[str, list[Apparent]]
    formulas: dict[str, str]
    features: pd.DataFrame
    alpha: float
    row_alpha: float
    seed: int
    command: str
    grid_file: str | None
    versions: dict[str, str]
