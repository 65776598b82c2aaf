"""The checks that any model gets: every species, and each reaction's propensity."""

from .experiments import judge_given, not_judged, run_on_model
from .judge import OWN_WORD
