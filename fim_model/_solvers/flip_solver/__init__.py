"""FlipSolver's kernel, which leaps from flip to flip, its engine, and a growing population that uses it."""

from .engine import leap_engine
from .population import simulate_population
