"""The private names that the tests of the solvers need, so that moving one changes only this file."""

from fim_model._machine import free_memory
from fim_model._network import COMPARISONS, FUNCTIONS, TIME, Event, evaluate, from_model, process_of
from fim_model._solvers import ensemble, simulate_population, sweep
from fim_model._solvers.direct import engine, kinetics
from fim_model._solvers.direct.lanes import driver as lane_driver, step as lane_step, vectors
from fim_model._solvers.direct.timeline import TimelineKernel, interpreter, schedule
from fim_model._solvers.kernels import compiling, random

__all__ = [
    "COMPARISONS",
    "FUNCTIONS",
    "TIME",
    "Event",
    "TimelineKernel",
    "compiling",
    "engine",
    "ensemble",
    "evaluate",
    "free_memory",
    "from_model",
    "interpreter",
    "kinetics",
    "lane_driver",
    "lane_step",
    "process_of",
    "random",
    "schedule",
    "simulate_population",
    "sweep",
    "vectors",
]
