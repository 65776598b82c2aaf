"""Populations in an environment that changes in phases.

On and off cells multiply at ``growth_on`` and ``growth_off``, and daughters keep their mother's state and
count. Expected numbers then follow ``dx/dt = (Q + G) x``, where ``Q`` is the switch's generator and ``G`` the
diagonal of growth rates.
"""

from .growth import Growth, Rival, checked_cycles, growth
from .phases import MOST_PHASES, PHASE_KEYS, checked_phases, highest_mean
from .population import time_course
