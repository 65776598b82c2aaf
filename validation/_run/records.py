"""A run's settings: checking them, recording them, and writing them as the flags that would repeat it."""

import hashlib
import math
from dataclasses import dataclass, field

import pandas as pd

from fim_model._internal import finite, whole

from .._check.simulators import Kind
from .._errors import InputError
from .._report.checks import Topic

ALPHA = 0.01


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

    A row disagrees if its p-value is below ``row_alpha``. ``formulas`` are the propensities of a model's
    reactions.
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


def positive(name: str, value: object, below: float = math.inf) -> float:
    number = finite(name, value, signed=True)
    if not 0 < number < below:
        raise InputError(f"{name} must be above 0 and below {below}, not {value!r}")
    return number


def state_limit(max_states: object, model: object) -> int | None:
    if max_states is None:
        return None
    if model is None:
        raise InputError("max_states limits the exact solution of a model, and there is none")
    return whole("max_states", max_states, 1, 10**9)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def grid_digest(grid: pd.DataFrame) -> str:
    return digest(grid.to_csv(lineterminator="\n"))


def as_flags(**options: object) -> list[str]:
    """The words of a command line. True is a flag by itself, and None, False and "" are left out."""
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif value is not False and value not in (None, ""):
            words += [flag, str(value)]
    return words


def statistical_flags(settings: Settings) -> list[str]:
    alpha = None if settings.alpha == ALPHA else settings.alpha
    return as_flags(alpha=alpha, seed=settings.seed)
