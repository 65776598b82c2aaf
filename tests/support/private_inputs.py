"""The private names that the tests of reading files need."""

from analytic._rates import Rates
from fim_model._tables import read_table, tables
from validation._inputs import ModelNames, Reading, read_measurements, read_phases, read_trajectories
from validation._output import write_table

__all__ = [
    "ModelNames",
    "Rates",
    "Reading",
    "read_measurements",
    "read_phases",
    "read_table",
    "read_trajectories",
    "tables",
    "write_table",
]
