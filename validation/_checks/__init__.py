"""Comparing one simulator with the exact solution at one rate set: experiments, statistics and checks."""

from .apparent import Apparent, apparent_rates, culprits, explanation, rate_finding
from .case import run_checks, tests_of
from .choosing import choose, solver_class
from .exact import LARGEST_COUNT
from .families import CHECKS, DECISIVE, POOLED, REQUIRED
from .family import CORRELATION_TOLERANCE, FEWEST_SAMPLES, FEWEST_STEPS, TOLERANCE
from .recorded import judge_recorded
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
from .sampling import Start, Task
from .scores import CLOCK, SUSPECTS
from .serving import serve
from .solvers import Kind, Solver
