"""Rates from measurements: data, likelihoods, the search, profiles and the control test."""

from .columns import ENSEMBLES, FLAGS, STATES, plain_id, refuse_misspelt
from .control import ControlTest
from .counts import detected
from .curves import calls_by_age, plating_shares
from .datasets import dwells_of_tracks
from .maximum_likelihood import fit
from .result import Fit
from .summary import RateRow, answer_lines, control_finding, detail_lines, fit_lines, rate_rows
