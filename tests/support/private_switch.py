"""The private names that the tests of the switch's theory and of its fit need."""

from analytic import Switch
from analytic._fitting import detected, dwells_of_tracks, plating_shares
from analytic._fitting.switch import control
from analytic._fitting.switch.datasets import SwitchData, tracks_of
from analytic._fitting.switch.dwells import Dwells, FramedDwells, common_frame
from analytic._fitting.switch.problem import Scales, SwitchProblem
from analytic._rates import Rates
from analytic._switch import distributions_after, means_after
from analytic._switch.frame_dwell import FrameDwell

__all__ = [
    "Dwells",
    "FrameDwell",
    "FramedDwells",
    "Rates",
    "Scales",
    "SwitchData",
    "SwitchProblem",
    "common_frame",
    "control",
    "detected",
    "distributions_after",
    "dwells_of_tracks",
    "means_after",
    "plating_shares",
    "rates_of",
    "tracks_of",
]


def rates_of(named):
    """The six rates as the private functions take them, from the arguments of a ``Switch``."""
    return Rates(**Switch(**named).rates)
