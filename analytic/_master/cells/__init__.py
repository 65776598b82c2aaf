"""Cells under one set of conditions, solved again and again at other values, as a likelihood needs them."""

from .history import History, Tunable
from .population import Population, Solution
