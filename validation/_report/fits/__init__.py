"""A fit in words, in figures and as a page."""

from .page import FitReport
