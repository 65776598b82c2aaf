"""Rates from measurements: data, likelihoods, the search, profiles and the control test."""

from .columns import ENSEMBLES, FLAGS, STATES, refuse_misspelt
from .control import ControlTest
from .datasets import dwells_of_tracks
from .maximum_likelihood import fit
from .result import Fit
from .summary import RateRow, control_sentence, fit_lines, goodness_sentence, rate_rows
