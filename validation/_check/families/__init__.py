"""The families of checks, and the verdicts that their findings give for one solver at one point of a grid."""

from .apparent_rates import Apparent, apparent_rates, culprits, rate_finding
from .case import Task
from .family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, FEWEST_STEPS, TOLERANCE
from .judging import CHECKS, REQUIRED, is_decisive, most_alarms
from .results import (
    CLOCK,
    DISAGREEMENTS,
    MODEL,
    POOLED,
    RATE_EQUATIONS,
    RUN,
    SPECIES,
    SUPPORTED,
    SUSPECTS,
    TABLE_COLUMNS,
    VERDICTS,
    Cause,
    DwellPanel,
    Evidence,
    JointPanel,
    MeanFieldPanel,
    Panel,
    RankPanel,
    Reason,
    Reference,
    ResidualPanel,
    Result,
    Row,
    SpeciesPanel,
    SurvivalPanel,
    is_on_model,
)
from .tasks import check_recording, run_checks
