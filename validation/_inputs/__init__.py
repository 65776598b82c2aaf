"""What users give as files: tables, grids of rate sets, measurements and trajectories."""

from .grids import RATES, expand_grid, is_built_in
from .measurements import Measurements, read_counts, read_dwells, read_plating
from .output_times import Trajectories
from .trajectories import read_trajectories, results_table

__all__ = [
    "RATES",
    "Measurements",
    "Trajectories",
    "expand_grid",
    "is_built_in",
    "read_counts",
    "read_dwells",
    "read_plating",
    "read_trajectories",
    "results_table",
]
