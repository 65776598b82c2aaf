"""What to simulate, and the exact answers. Nothing here depends on the solver.

``plan`` and the files named ``switch_*`` use the paper's results. The others need only a network.
"""

from .batches import STEPS, Batch, DrawnPaths, Experiment, Sample, Setup, StepResiduals, Steps, Work
from .count_tally import CountTally
from .direct_method import DirectMethod, Draws, changes_of
from .drawn_steps import IDLE, MOST_EVENTS_IN_A_STEP, DrawnResiduals, against_runs, redrawn, step_seconds
from .features import feature_models
from .model_plan import DEFAULT_END, ModelPlan, expected_events, own_times
from .model_scores import DrawnScores, EventScores
from .plan import (
    FRAMES,
    LARGEST_CHECKED_COUNT,
    RATE_SETS_KEPT,
    RELAXED,
    Plan,
    Shift,
    SwitchExperiment,
    fraction_on_after,
    fractions_on,
    highest_count,
    ideal_frame,
    plan,
    work_rate,
)
from .reference import DRAWS, ModelReference
from .suspects import SuspectedEdit, suspected_edits
from .switch_models import SwitchBatch, SwitchModels, rates_in, scaled, switch_process
from .switch_scores import SwitchScores
from .switch_steps import LARGEST_TABLE, CodedSteps, SwitchResiduals, capped, coded_steps, residuals_of
