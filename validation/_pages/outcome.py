"""What the validation page is given. It knows nothing else of the run."""

from dataclasses import dataclass

import pandas as pd

from .._checks import Panel


@dataclass(frozen=True)
class Detail:
    """The plot data of one solver at one rate set."""

    point: int
    solver: str
    panels: list[Panel]


@dataclass(frozen=True)
class Headline:
    verdict: str
    sentence: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    headline: Headline
    notes: list[str]
    table: pd.DataFrame
    costs: pd.DataFrame
    grid: pd.DataFrame
    solvers: list[str]
    details: list[Detail]
    alpha: float
    row_alpha: float
    seed: int
    command: str
    grid_file: str | None
    versions: dict[str, str]
