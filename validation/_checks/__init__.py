"""Comparing one simulator with the exact solution at one rate set: experiments, statistics and checks."""

from .apparent import Apparent, apparent_rates, culprits, explanation, rate_finding
from .case import run_checks, tests_of
from .choosing import choose, solver_class
from .exact import LARGEST_COUNT
from .families import CHECKS, DECISIVE, POOLED, REQUIRED
from .family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, FEWEST_STEPS, TOLERANCE
from .recorded import judge_recorded
from .results import (
    DISAGREEMENTS,
    RUN,
    VERDICTS,
    DwellPanel,
    Evidence,
    JointPanel,
    MeanFieldPanel,
    Panel,
    RankPanel,
    Result,
    Row,
    SurvivalPanel,
)
from .sampling import Start, Task
from .scores import CLOCK, SUSPECTS
from .serving import serve
from .solvers import Kind, Solver

__all__ = [
    "CHECKS",
    "CLOCK",
    "CORRELATION_TOLERANCE",
    "DECISIVE",
    "DISAGREEMENTS",
    "FEWEST_SAMPLES",
    "FEWEST_STEPS",
    "LARGEST_COUNT",
    "POOLED",
    "REQUIRED",
    "RUN",
    "SUSPECTS",
    "TOLERANCE",
    "VERDICTS",
    "Apparent",
    "DwellPanel",
    "Evidence",
    "JointPanel",
    "Kind",
    "MeanFieldPanel",
    "Panel",
    "RankPanel",
    "Result",
    "Row",
    "Solver",
    "Start",
    "SurvivalPanel",
    "Task",
    "apparent_rates",
    "choose",
    "culprits",
    "explanation",
    "judge_recorded",
    "rate_finding",
    "run_checks",
    "serve",
    "solver_class",
    "tests_of",
]
