"""The paper's theory: everything that is known exactly about the switch itself.

It has its own ways of applying ``exp(tQ)``, which are far quicker than those for any network.

| method | in | use it for | error | cost |
| --- | --- | --- | --- | --- |
| uniformization | ``transient`` | one distribution | relative, even in tails | states x fastest rate x time |
| adaptive steps | ``pade`` | one vector, if that is slow or cells grow | of each step | states x steps |
| even steps | ``pade`` | many vectors | absolute, of the result alone | states x steps x vectors |
| squaring | ``frames`` | a small dense matrix | rounding | states^3 x log(fastest rate x time) |
"""

from .distribution import Distribution
from .environment import MOST_PHASES, PHASE_KEYS, Growth, Rival, checked_phases, highest_mean
from .flip_time import FlipTime, flip_time_in, log_survival_and_hazard
from .frames import FrameChain, apply_power, powers_of_two
from .mean_field import MeanField
from .pade import chances_on, distributions_after, means_after, stepped
from .peak import Peak, PeakMap
from .steady import LARGEST_RATIO, log_steady_state, steady_state
from .switch import Switch
from .transient import chance_on, most_born, reach
