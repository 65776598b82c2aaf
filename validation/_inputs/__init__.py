"""What users give as files: tables, grids of rate sets, measurements, phases and trajectories."""

from .grids import RATES, expand_grid, is_built_in
from .measurements import LeftOut, Measurements, Reading, read_measurements
from .output_times import Trajectories
from .phases import Environment, read_phases
from .trajectories import read_trajectories, results_table
