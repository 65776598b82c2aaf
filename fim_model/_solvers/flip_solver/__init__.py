"""FlipSolver's kernel, which leaps from flip to flip, and the engine that gives it a model."""

from .engine import leap_engine
