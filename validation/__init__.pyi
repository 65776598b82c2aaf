from . import plots
from ._exact import master_equation
from ._fit import (
    Comparison,
    Design,
    GroupFits,
    Likelihood,
    ModelFit,
    compare,
    design,
    fit,
    fit_groups,
    likelihood,
)
from ._inputs import expand_grid
from ._run import Report, assert_exact, check, load_report, validate

__all__ = [
    "Comparison",
    "Design",
    "GroupFits",
    "Likelihood",
    "ModelFit",
    "Report",
    "assert_exact",
    "check",
    "compare",
    "design",
    "expand_grid",
    "fit",
    "fit_groups",
    "likelihood",
    "load_report",
    "master_equation",
    "plots",
    "validate",
]
