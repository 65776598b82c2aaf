"""Models fitted to measurements."""

from .columns import ENSEMBLES, FLAGS, STATES, plain_id, refuse_misspelt
from .network.cells import Cells, Effort
from .network.checks import Outlier, checked
from .network.histograms import predictions
from .network.maximum_likelihood import Maximum, NetworkSearch, ratio_in_replicate, region_of
from .network.means import PredictedMean
from .network.observation import NOISES, Observation
from .network.problem import NetworkProblem, value_and_slopes
from .network.rehearsal import Rehearsal
from .network.snapshots import Snapshots
from .network.tracks import CellTracks
from .switch.control import ControlTest, constant_like
from .switch.counts import detected
from .switch.datasets import dwells_of_tracks
from .switch.maximum_likelihood import fit
from .switch.result import Fit, calls_by_age, plating_shares, switch_summary, tables_of
