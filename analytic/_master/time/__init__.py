"""Carrying distributions through time. There are two drivers, over the same states, rates and events.

An ``Evolution`` follows one distribution, and finds its states as it goes. A ``Course`` stays on states that
were found before, and keeps what it needs to work out a gradient on the way back.
"""

from .accounts import OutOfTime
from .course import Accuracy, Back, Course, KeptStates, Reachability
from .evolution import MOST_DOUBLINGS, MOST_EVENTS, Evolution
from .limits import (
    LOWEST_FLOOR,
    ROUNDING,
    TOLERANCE,
    Limits,
    Progress,
    Start,
    affordable_states,
    memory,
    silence,
)
from .routes import NEGLIGIBLE, Carrier, Use
from .slopes import NUDGE, STEADY_NUDGE, NoSlope, Variations
