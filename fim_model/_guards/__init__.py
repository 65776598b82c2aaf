"""Making GillesPy2's own solvers safe: on our models, and on the files that we write."""

from .model import GuardedModel, c_build_environment

__all__ = ["GuardedModel", "c_build_environment"]
