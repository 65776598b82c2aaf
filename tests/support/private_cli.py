"""The private names that the tests of the commands and of a model's master equation need."""

from analytic._internal import Unsolvable
from fim_model._internal import COMPARISONS, FUNCTIONS, FileSet
from fim_model._network import LOGIC, evaluate, expression
from validation._check.experiments import DirectMethod
from validation._check.families.any_model import case as any_model_case
from validation._cli import main
from validation._cli.destinations import claimed_folder
from validation._exact import exact_process, value_of
from validation._inputs import ModelNames, Reading, read_measurements
from validation._report.solutions import paper_figures

__all__ = [
    "COMPARISONS",
    "FUNCTIONS",
    "LOGIC",
    "DirectMethod",
    "FileSet",
    "ModelNames",
    "Reading",
    "Unsolvable",
    "any_model_case",
    "claimed_folder",
    "evaluate",
    "exact_process",
    "expression",
    "main",
    "paper_figures",
    "read_measurements",
    "value_of",
]
