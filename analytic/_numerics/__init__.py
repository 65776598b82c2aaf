"""Every way in which ``exp(tQ)`` is applied, where ``Q`` is a master equation's generator.

Choose by the fastest rate times the time, by what must be accurate, and by how many vectors there are.

| module | use it for | error | cost |
| --- | --- | --- | --- |
| ``uniformization`` | one distribution | relative, even in the tails | states x fastest rate x time |
| ``adaptive_steps`` | one vector, if that is too slow or cells grow | of each step | states x steps |
| ``even_steps`` | many vectors | absolute, of the result alone | states x steps x vectors |
| ``squaring`` | a small dense matrix, and its powers | rounding | states^3 x log(fastest rate x time) |
| ``sparse_uniformization`` | any network | rounding | transitions x fastest rate x time |
| ``elimination`` | any network that is stiff, and long times | of each step | fill of the factors x steps |
| ``backward_differences`` | rates that change with time | of each step | transitions or band x steps |
| ``adjoint_series`` | a likelihood and its gradient | relative | transitions x fastest rate x time |
| ``adjoint_steps`` | the same, if stiff or changing with time | of each step | transitions or band x steps |

The first four are for the switch alone. With steady rates, all steps are those of ``pade``, whose length is
set by the accuracy and not by the fastest rate.
"""

from .adaptive_steps import NEGLIGIBLE, TOLERANCE, adaptive_steps, chances_on, distribution_after
from .adjoint_series import Series, Transitions, series_length
from .adjoint_steps import Step, Stepper, rate_gains
from .backward_differences import Aim, BackwardDifferences, BdfSteps, Differences, StepRates
from .elimination import Dissection, Factors, SparsePadeStep, sparse_rates
from .even_steps import distributions_after, means_after, stepped
from .pade import pade_step
from .sparse_uniformization import POISSON_TAIL, Indices, SparseUniformization
from .squaring import apply_power, exponential, powers_of_two
from .uniformization import uniformized
