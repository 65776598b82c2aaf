"""Tables of measurements turned into fits."""

from .comparison import REPLICATES, Comparison, compare
from .fitting import fit
from .groups import GroupFits, fit_groups, fit_switch, grouped
from .likelihoods import Likelihood, likelihood
from .planning import Design, design
from .result import ModelFit, model_summary
from .setup import FitSetup
