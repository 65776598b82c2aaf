"""What is under test: choosing solvers, calling one on any model, and the form of what it returns."""

from .calls import compile_kernels
from .sampling import Allow, Job, Sampler, SolverError, described
from .selection import choose, solver_class
from .solvers import Kind, Solver
