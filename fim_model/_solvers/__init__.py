"""The two exact solvers: their classes, kernels, random numbers, ensembles and flip records."""

from .arrays import simulate
from .classes import FlipSolver, NumbaSSASolver
from .flips import dwell_times, periods, simulate_flips
from .population import simulate_population

__all__ = [
    "FlipSolver",
    "NumbaSSASolver",
    "dwell_times",
    "periods",
    "simulate",
    "simulate_flips",
    "simulate_population",
]
