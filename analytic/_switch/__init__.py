"""The paper's theory: everything that is known exactly about the switch itself."""

from .distribution import Distribution
from .ensembles import ensemble_counts
from .environment import MOST_PHASES, PHASE_KEYS, Growth, Rival, checked_phases, highest_mean
from .flip_time import FlipTime
from .frames import GAP, FrameChain
from .mean_field import MeanField
from .peak import Peak, PeakMap
from .steady import LARGEST_RATIO, log_steady_state, steady_state
from .steps.adaptive_steps import chances_on
from .steps.even_steps import distributions_after, means_after, stepped
from .steps.squaring import apply_power, powers_of_two
from .switch import Switch
from .transient import chance_on, most_born, reach
