"""Rates from measurements: data, likelihoods, the search, profiles and the control test."""

from .columns import ENSEMBLES, FLAGS, STATES
from .control import ControlTest
from .estimate import Fit, fit

__all__ = ["ENSEMBLES", "FLAGS", "STATES", "ControlTest", "Fit", "fit"]
