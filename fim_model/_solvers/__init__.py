"""The two exact solvers: their classes, kernels, random numbers, ensembles and flip records."""

from .classes import FlipSolver, NumbaSSASolver
from .flips import dwell_times, periods, simulate_flips

__all__ = ["FlipSolver", "NumbaSSASolver", "dwell_times", "periods", "simulate_flips"]
