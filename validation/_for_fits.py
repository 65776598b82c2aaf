"""What the results of fits, and ``analytic.fit``, look up by name: see ``analytic/_inference/uses.py``."""

from ._fit import estimate_of, predicted, switch_tables_from_files
from ._report.fits import data_figure_of, write_report

__all__ = ["data_figure_of", "estimate_of", "predicted", "switch_tables_from_files", "write_report"]
