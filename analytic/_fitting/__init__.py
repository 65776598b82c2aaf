"""Models fitted to measurements."""

from .columns import ENSEMBLES, FLAGS, STATES, plain_id, refuse_misspelt
from .switch.control import ControlTest
from .switch.counts import detected
from .switch.datasets import dwells_of_tracks
from .switch.maximum_likelihood import fit
from .switch.result import (
    Fit,
    RateRow,
    answer_lines,
    calls_by_age,
    detail_lines,
    fit_lines,
    plating_shares,
    rate_rows,
)
from .switch.rivals import constant_like
