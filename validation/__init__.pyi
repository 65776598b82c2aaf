from . import plots
from ._experiments import master_equation
from ._fits import GroupFits, fit_groups
from ._inputs import expand_grid
from ._runs import Report, assert_exact, check, load_report, validate

__all__ = [
    "GroupFits",
    "Report",
    "assert_exact",
    "check",
    "expand_grid",
    "fit_groups",
    "load_report",
    "master_equation",
    "plots",
    "validate",
]
