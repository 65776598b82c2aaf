"""A network as it is given: its formulas, its reactions, and its events through time."""

from .definition import AGES, Age, Cycle, Definition, checked_initial, checked_parameters
from .formulas import Amounts, Condition, ConditionReader, Expression, Formula, as_condition, evaluated
from .kinetics import (
    HIDDEN,
    LARGEST_NETWORK_COUNT,
    NUDGE_OF_RATES,
    Counts,
    Kinetics,
    Twins,
    Values,
    is_rate,
    nudged,
    slope_between,
)
from .timeline import JUMP, Blueprint, Instant, Route, Spans, Stretch, TimedEvent, Timeline
