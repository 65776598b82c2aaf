from ._cell_cycle import add_cell_cycle
from ._formats import load, save
from ._guards import c_build_environment
from ._model import FimSwitch
from ._network import rates_of, species_of
from ._solvers import FlipSolver, NumbaSSASolver, dwell_times, periods, simulate, simulate_flips

__all__ = [
    "FimSwitch",
    "FlipSolver",
    "NumbaSSASolver",
    "add_cell_cycle",
    "c_build_environment",
    "dwell_times",
    "load",
    "periods",
    "rates_of",
    "save",
    "simulate",
    "simulate_flips",
    "species_of",
]
