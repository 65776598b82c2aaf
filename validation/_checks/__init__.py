"""The families of checks, and the verdicts that their findings give for one solver at one rate set.

``families`` has the checks of the switch, and ``any_model`` those that every model gets.
"""

import sys

from .any_model import OWN_WORD, judge_given, not_judged
from .apparent_rates import Apparent, apparent_rates, culprits, explanation, rate_finding
from .case import Task, is_decisive, model_tests, result_of, run_checks, switch_tests
from .families import CHECKS, DECISIVE, POOLED, REQUIRED
from .family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, FEWEST_STEPS, TOLERANCE, Finding
from .given_trajectories import RECORDED_TESTS, judge_recorded
from .results import (
    DISAGREEMENTS,
    MODEL_CHECKS,
    POOLED_REACTIONS,
    RATE_EQUATIONS,
    REACTIONS,
    RUN,
    SPECIES,
    SUPPORTED,
    TABLE_COLUMNS,
    VERDICTS,
    DwellPanel,
    Evidence,
    JointPanel,
    MeanFieldPanel,
    Panel,
    RankPanel,
    Result,
    Row,
    SpeciesPanel,
    SurvivalPanel,
    is_on_model,
)
from .step_scores import CLOCK, SUSPECTS

# Reports pickled by release 0.2 look for Apparent in this module.
sys.modules[f"{__name__}.apparent"] = sys.modules[__name__]
