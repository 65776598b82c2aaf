"""Making GillesPy2's own solvers safe: on our models, and on the files that we write."""

from .files import as_saved, misread, portable
from .model import GuardedModel, c_build_environment
from .solver_copy import repairs, unguarded
