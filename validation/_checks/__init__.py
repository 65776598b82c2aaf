"""Comparing one simulator with the exact solution at one rate set: experiments, statistics and checks."""

from .case import run_checks, tests_per_point
from .families import CHECKS
from .family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, TOLERANCE
from .results import (
    DISAGREEMENTS,
    RUN,
    VERDICTS,
    JointPanel,
    MeanFieldPanel,
    Panel,
    Result,
    Row,
    SurvivalPanel,
)
from .sampling import Task
from .serving import serve
from .solvers import Solver, choose, solver_class

__all__ = [
    "CHECKS",
    "CORRELATION_TOLERANCE",
    "DISAGREEMENTS",
    "FEWEST_SAMPLES",
    "RUN",
    "TOLERANCE",
    "VERDICTS",
    "JointPanel",
    "MeanFieldPanel",
    "Panel",
    "Result",
    "Row",
    "Solver",
    "SurvivalPanel",
    "Task",
    "choose",
    "run_checks",
    "serve",
    "solver_class",
    "tests_per_point",
]
