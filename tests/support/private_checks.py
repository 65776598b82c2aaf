"""The private names that the tests of the checks need."""

from analytic._internal import Rates
from fim_model._internal import from_model, with_variables
from fim_model._network import evaluate_arrays
from validation._check.experiments import LARGEST_TABLE, DirectMethod, plan
from validation._check.experiments.switch_scores import PowerScorer, PowerSums
from validation._check.experiments.switch_steps import StepLaw
from validation._check.families import run_checks
from validation._check.families.switch.dwells import dwell_hazards
from validation._check.simulators.adapters import roadrunner
from validation._check.statistics import Sums, first_among
from validation._exact import exact_process
from validation._run import Run
from validation._run.collector import Collector

__all__ = [
    "LARGEST_TABLE",
    "SWITCH_FAMILIES",
    "Collector",
    "DirectMethod",
    "PowerScorer",
    "PowerSums",
    "Rates",
    "Run",
    "StepLaw",
    "Sums",
    "dwell_hazards",
    "evaluate_arrays",
    "exact_process",
    "first_among",
    "from_model",
    "page_of",
    "plan",
    "roadrunner",
    "run_checks",
    "verdict_of",
    "with_variables",
]

# The folder, within the package, to which a new check of the switch is added.
SWITCH_FAMILIES = "_check/families/switch"


def verdict_of(report):
    """That of its first solver."""
    return report._headline.solvers[0]


def page_of(report):
    return report._html()
