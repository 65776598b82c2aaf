"""Tables of measurements turned into fits."""

from .comparison import REPLICATES, Comparison, compare
from .fitting import fit
from .groups import GroupFits, fit_groups, fit_switch, grouped
from .likelihoods import FitSetup, Likelihood, likelihood
from .planning import Design, design
from .result import ModelFit, model_answer, model_details, model_lines, model_rows
