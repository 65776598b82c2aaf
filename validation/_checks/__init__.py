"""Comparing one simulator with the exact solution at one rate set."""

from .case import FIELDS, error_result, run_checks, tests_per_point
from .sampling import Task
from .solvers import Solver, choose, solver_class

__all__ = [
    "FIELDS",
    "Solver",
    "Task",
    "choose",
    "error_result",
    "run_checks",
    "solver_class",
    "tests_per_point",
]
