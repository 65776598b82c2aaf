"""Running the checks over a grid, on local or Dask workers, and keeping the results; studies of growth."""

from .checking import check
from .collecting import load_report
from .folder import OUTPUTS
from .growing import GrowthStudy
from .report import Report
from .run import Run, assert_exact, validate
