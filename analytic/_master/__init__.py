"""The master equation of any small reaction network, by finite state projection.

The equation is solved on a finite set of states, and probability that leaves the set is lost (B. Munsky and
M. Khammash, J. Chem. Phys. 124, 044104, 2006). Every probability is then a lower bound, and the loss bounds
the error of all of them together. States are found by following reactions from the start, so conservation
laws cost nothing, and the set grows where probability leaks.
"""

from .equation import MOST_STATES, Definition, MasterEquation
from .long_run.cycles import Cycle
from .network.formulas import Vectorised
from .network.kinetics import HIDDEN, JUMP, LARGEST_NETWORK_COUNT, Flags
from .network.variants import Expression, Tunable, nudged, slope_between
from .population import History, Population, Solution
from .results.distribution import NetworkDistribution, TimeCourse
from .results.plots import plot_marginals
from .results.sensitivities import Sensitivities
from .time.course import Accuracy, Back, Projection, Reachability
from .time.evolution import LOWEST_FLOOR
from .time.slopes import NoSlope
from .waits.passage import FirstPassage
