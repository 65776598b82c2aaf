"""The two exact solvers: their classes, kernels, random numbers, ensembles and flip records."""

from .classes import FlipSolver, NumbaSSASolver
from .datasets import simulate
from .flip_records import dwell_times, periods, simulate_flips
from .flip_solver import simulate_population
