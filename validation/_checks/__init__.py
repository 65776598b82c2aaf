"""The families of checks, and the verdicts that their findings give for one solver at one rate set."""

import sys

from .apparent_rates import Apparent, apparent_rates, culprits, explanation, rate_finding
from .case import Task, run_checks, tests_of
from .families import CHECKS, DECISIVE, POOLED, REQUIRED
from .family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, FEWEST_STEPS, TOLERANCE
from .given_trajectories import judge_recorded
from .results import (
    DISAGREEMENTS,
    RUN,
    VERDICTS,
    DwellPanel,
    Evidence,
    JointPanel,
    MeanFieldPanel,
    Panel,
    RankPanel,
    Result,
    Row,
    SurvivalPanel,
)
from .step_scores import CLOCK, SUSPECTS

# Reports pickled by release 0.2 look for Apparent in this module.
sys.modules[f"{__name__}.apparent"] = sys.modules[__name__]
