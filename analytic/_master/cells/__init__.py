"""Cells under one set of conditions, solved again and again at other values, as a likelihood needs them."""

from .history import AGE_AT_ZERO, OWN, History, Tunable
from .population import Population
from .solution import Solution
