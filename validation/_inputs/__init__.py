"""What users give as files: tables, grids of rate sets, measurements, phases and trajectories."""

from .measured_columns import ModelNames
from .measured_files import Reading
from .measurements import ON_AND_OFF, STEADY, LeftOut, Measurements, read_measurements
from .output_times import Trajectories
from .phases import Environment, read_phases
from .rate_sets import RATES, expand_grid
from .trajectories import Recording, read_trajectories, results_table
from .unused_columns import (
    IN_PYTHON,
    FittedColumn,
    Leftovers,
    group_numbers,
    note_on_weights,
    unused_in_frame,
    usual_weights,
)
