"""Running the checks over a grid, on local or Dask workers, and keeping the results."""

from .check_trajectories import check
from .collector import load_report
from .folder import OUTPUTS
from .report import Report
from .run import Run, assert_exact, validate
