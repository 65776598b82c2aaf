"""What users give as files: tables, grids of rate sets, measurements and trajectories."""

from .grids import RATES, expand_grid, is_built_in
from .measurements import LeftOut, Measurements, Reading, read_measurements
from .output_times import Trajectories
from .trajectories import read_trajectories, results_table

__all__ = [
    "RATES",
    "LeftOut",
    "Measurements",
    "Reading",
    "Trajectories",
    "expand_grid",
    "is_built_in",
    "read_measurements",
    "read_trajectories",
    "results_table",
]
