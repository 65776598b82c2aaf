"""What users give as files: tables, grids of rate sets, measurements, phases and trajectories."""

from .grids import FEATURES, RATES, expand_grid, is_built_in, parameter_grid
from .measurements import STEADY, LeftOut, Measurements, Reading, read_measurements
from .model_columns import ModelNames
from .output_times import Trajectories
from .phases import Environment, read_phases
from .trajectories import Recording, read_trajectories, results_table
