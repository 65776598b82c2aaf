"""The private names of the exact solver and of fits that tests need. A move is mended here alone."""

from analytic._master.waits import through_events
from analytic._numerics import methods, sparse_uniformization
from validation._report.fits import plots as fit_plots, switch_plots as switch_fit_plots

__all__ = ["fit_plots", "methods", "sparse_uniformization", "switch_fit_plots", "through_events"]
