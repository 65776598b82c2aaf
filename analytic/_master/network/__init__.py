"""A network as it is given: its formulas, its reactions, and its events through time."""

from .conditions import Condition, ConditionReader, as_condition
from .cycle import AGES, Age, Cycle
from .definition import Definition, checked_initial, checked_parameters
from .events import JUMP, Instant, TimedEvent
from .formulas import Amounts, Expression, Formula
from .kinetics import HIDDEN, LARGEST_NETWORK_COUNT, Counts, Kinetics, is_rate
from .spans import Route, Spans, Stretch
from .timeline import Blueprint, Timeline
from .twins import NUDGE_OF_RATES, Twins, Values, nudged, slope_between
