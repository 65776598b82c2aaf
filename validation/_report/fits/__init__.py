"""A fit in words, in figures and as a page."""

from .page import Derived, FitReport, data_figure_of, write_report
