"""The master equation of any small reaction network, by finite state projection.

The equation is solved on a finite set of states, and probability that leaves the set is lost (B. Munsky and
M. Khammash, J. Chem. Phys. 124, 044104, 2006). Every probability is then a lower bound, and the loss bounds
the error of all of them together. States are found by following reactions from the start, so conservation
laws cost nothing, and the set grows where probability leaks.
"""

from .cycles import Cycle
from .distribution import NetworkDistribution, TimeCourse
from .equation import MOST_STATES, Definition, MasterEquation
from .evolution import LOWEST_FLOOR
from .formulas import Vectorised
from .kinetics import HIDDEN, JUMP, LARGEST_NETWORK_COUNT, Flags
from .passage import FirstPassage
from .plots import plot_marginals
from .population import History, Population, Solution
from .projection import Accuracy, Back, Projection, Reachability
from .sensitivities import Sensitivities
from .slopes import NoSlope
from .variants import Expression, Tunable, nudged, slope_between
