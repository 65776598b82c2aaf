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

``methods`` has the cost of each of those, and chooses between them. The rest are for the switch alone:

| module | use it for | error | cost |
| --- | --- | --- | --- |
| ``uniformization`` | one distribution | relative, even in the tails | states x fastest rate x time |
| ``adaptive_steps`` | one vector, if that is too slow or cells grow | of each step | states x steps |
| ``even_steps`` | many vectors | absolute, of the result alone | states x steps x vectors |
| ``squaring`` | a small dense matrix, and its powers | rounding | states^3 x log(fastest rate x time) |

Their steps are those of ``pade``, whose length is set by the accuracy and not by the fastest rate.
"""

from . import methods
from .adaptive_steps import NEGLIGIBLE, TOLERANCE, adaptive_steps, chances_on, distribution_after
from .backward_differences import Aim, BackwardDifferences, BdfSteps, Differences, StepRates
from .even_steps import distributions_after, means_after, stepped
from .pade import pade_step
from .poisson import poisson_weights
from .runge_kutta import RungeKutta, Step, rate_gains
from .series import Series
from .sparse_pade import SparsePadeStep
from .sparse_uniformization import POISSON_TAIL, RateSlope, SparseUniformization
from .squaring import apply_power, exponential, powers_of_two
from .transitions import Factors, Transitions
from .uniformization import uniformized
