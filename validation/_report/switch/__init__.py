"""The figures and pages of exact results for the switch."""

from ..rendering import draw
from .figures import draw_all
from .growth_page import GrowthReport
from .switch_plots import dwell_figure, summary_figure, trajectory_figure
