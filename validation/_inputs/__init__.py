"""What users give as files: tables, grids of rate sets, and measurements."""

from .grids import RATES, expand_grid, is_built_in
from .measurements import Measurements, read_counts, read_dwells, read_plating

__all__ = [
    "RATES",
    "Measurements",
    "expand_grid",
    "is_built_in",
    "read_counts",
    "read_dwells",
    "read_plating",
]
