"""The figures of a validation report."""

from . import detail_plots, validation_plots
from .detail_plots import MOST_SPECIES, evidence_figure, species_figure
from .switch_picture import MOST_PICTURED, solver_behind_time_on, switch_picture
from .validation_plots import comparable_error
