"""The master equation of any small reaction network, by finite state projection.

The equation is solved on a finite set of states, and probability that leaves the set is lost (B. Munsky and
M. Khammash, J. Chem. Phys. 124, 044104, 2006). Every probability is then a lower bound, and the loss bounds
the error of all of them together. States are found by following reactions from the start, so conservation
laws cost nothing, and the set grows where probability leaks.

Each room uses only those above it:

| room | holds |
| --- | --- |
| ``mixtures`` | the nodes that stand for cells that differ |
| ``network`` | formulas, reactions, and the timeline of events |
| ``states`` | a set of states, its generator, what events do on it, and how it grows |
| ``time`` | the two drivers through time: ``Evolution`` and ``Course`` |
| ``long_run`` | the steady state, and the long run of a cell cycle |
| ``results`` | the distributions and slopes that a user is given |
| ``questions`` | the answers to an equation's calls |
| ``waits`` | the time until a condition holds |
| ``cells`` | one model solved at many values, for a likelihood |
"""

from .cells import AGE_AT_ZERO, OWN, History, Population, Solution, Tunable
from .equation import MOST_STATES, MasterEquation
from .mixtures import MixtureGrid, settled
from .network import (
    HIDDEN,
    JUMP,
    LARGEST_NETWORK_COUNT,
    NUDGE_OF_RATES,
    Blueprint,
    Cycle,
    Definition,
    Expression,
    Route,
    Spans,
    Stretch,
    nudged,
    slope_between,
)
from .results import NetworkDistribution, Sensitivities, TimeCourse, mixture_of, plot_marginals
from .states import Transfer
from .time import LOWEST_FLOOR, NEGLIGIBLE, Accuracy, Back, Carrier, NoSlope, Reachability, Use
from .waits import FirstPassage
