"""Rates from measurements: data, likelihoods, the search, profiles and the control test."""

from .assembling import dwells_of_tracks
from .columns import ENSEMBLES, FLAGS, STATES, refuse_misspelt
from .control import ControlTest
from .estimate import fit
from .result import Fit

__all__ = ["ENSEMBLES", "FLAGS", "STATES", "ControlTest", "Fit", "dwells_of_tracks", "fit", "refuse_misspelt"]
