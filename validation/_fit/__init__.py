"""Tables of measurements turned into fits."""

from .comparison import REPLICATES, Comparison, compare
from .derived import EitherFit, estimate_of, estimates_from, predicted
from .files import switch_tables_from_files
from .fitting import fit
from .groups import GroupFits, fit_groups, fit_switch, grouped
from .likelihoods import Likelihood, likelihood
from .planning import Design, design
from .result import ModelFit, model_summary
from .setup import FitSetup
