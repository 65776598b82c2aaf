from . import plots
from ._experiments import master_equation
from ._inputs import expand_grid
from ._runs import Report, assert_exact, check, load_report, validate

__all__ = [
    "Report",
    "assert_exact",
    "check",
    "expand_grid",
    "load_report",
    "master_equation",
    "plots",
    "validate",
]
