from .figures import draw_all
from .fit_page import ModelReport, SwitchReport
from .growth_page import GrowthReport
from .network_summary import CountSummary, Influences, PassageSummary
from .outcome import Detail, Headline, Outcome, SolverVerdict
from .rendering import draw
from .summary import Summary
from .switch_plots import dwell_figure, summary_figure, trajectory_figure
from .validation_page import validation_page
from .validation_plots import comparable_error

__all__ = [
    "CountSummary",
    "Detail",
    "GrowthReport",
    "Headline",
    "Influences",
    "ModelReport",
    "Outcome",
    "PassageSummary",
    "SolverVerdict",
    "Summary",
    "SwitchReport",
    "comparable_error",
    "draw",
    "draw_all",
    "dwell_figure",
    "summary_figure",
    "trajectory_figure",
    "validation_page",
]
