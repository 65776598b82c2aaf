"""Every way in which a master equation's generator ``Q`` is solved with, or ``exp(tQ)`` is applied.

| module | use it for | error | cost |
| --- | --- | --- | --- |
| ``sparse_uniformization`` | following a distribution | rounding | transitions x fastest rate x time |
| ``sparse_pade`` | the same, if stiff or for long | of each step | elimination x steps |
| ``backward_differences`` | the same, if rates change with time | of each step | states x steps |
| ``series`` | a likelihood and its gradient | relative | transitions x fastest rate x time |
| ``runge_kutta`` | the same, if stiff or changing with time | of each step | states x steps |
| ``band`` | elimination on a thin set of states | rounding | states x width^2 |
| ``dissection`` | elimination on a wide one | rounding | fill of the factors |

``methods`` has the cost of each of those, and chooses between them.
"""

from . import methods
from .backward_differences import Aim, BackwardDifferences, BdfSteps, Differences, StepRates
from .poisson import poisson_weights
from .runge_kutta import RungeKutta, Step, rate_gains
from .series import Series
from .sparse_pade import POLES, WEIGHTS, Complexes, SparsePadeStep
from .sparse_uniformization import POISSON_TAIL, RateSlope, SparseUniformization
from .transitions import Factors, Transitions
