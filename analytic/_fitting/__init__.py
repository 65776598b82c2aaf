"""Rates from measurements: data, likelihoods, the search, profiles and the control test."""

from .assembling import dwells_of_tracks
from .columns import ENSEMBLES, FLAGS, STATES, refuse_misspelt
from .control import ControlTest
from .estimate import fit
from .result import Fit
from .words import RateRow, control_sentence, fit_lines, goodness_sentence, rate_rows
