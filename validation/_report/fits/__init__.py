"""A fit in words, in figures and as a page."""

from .fit_page import ModelReport, SwitchReport
