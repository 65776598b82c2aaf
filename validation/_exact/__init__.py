"""A model turned into its master equation. It evaluates formulas and times events by itself."""

from .before import Prehistory, division_events
from .count_events import ValueList
from .cycles import cycle_of
from .definition import ModelData, constants_of
from .draws import sampled
from .formulas import as_function, exact_process, parameters_of, value_of, values_of
from .initial_cell import InitialCell
from .master import ModelEquation, master_equation, with_values
from .schedule import Chance, Change, EventSchedule
from .steps import NotExact
from .unseen import unseen_by, without
from .variation import Variation, drawn_parameters
