"""Running checks over a grid, on local or Dask workers, and keeping the results."""

from .report import VERDICTS, Report, load_report
from .run import Run, assert_exact, validate

__all__ = ["VERDICTS", "Report", "Run", "assert_exact", "load_report", "validate"]
