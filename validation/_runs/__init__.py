"""Running the checks over a grid, on local or Dask workers, and keeping the results."""

from .collecting import load_report
from .report import Report
from .run import Run, assert_exact, validate

__all__ = ["Report", "Run", "assert_exact", "load_report", "validate"]
