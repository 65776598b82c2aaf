"""What to simulate, and the exact answers. Nothing here depends on the solver."""

from .batches import Batch, DrawnPaths, StepResiduals, Steps
from .count_tally import CountTally
from .direct_method import DirectMethod, Draws, changes_of
from .drawn_steps import (
    IDLE,
    MOST_EVENTS_IN_A_STEP,
    DrawnResiduals,
    DrawnScores,
    against_runs,
    redrawn,
    step_seconds,
)
from .event_scores import EventScores
from .exact import LARGEST_CHECKED_COUNT, fraction_on_after, fractions_on, highest_count
from .features import feature_models
from .model_plan import DEFAULT_END, ModelPlan, own_times
from .plan import (
    FRAMES,
    RATE_SETS_KEPT,
    RELAXED,
    STEPS,
    Plan,
    Shift,
    SwitchExperiment,
    ideal_frame,
    plan,
    work_rate,
)
from .reference import DRAWS, ModelReference
from .setup import Experiment, Sample, Setup, Work
from .step_law import LARGEST_TABLE
from .suspects import Edit, suspected_edits
from .switch_models import SwitchModels, SwitchStart, trapped_rates
from .switch_scores import SwitchScores, scaled
from .switch_steps import (
    CodedSteps,
    SwitchBatch,
    SwitchResiduals,
    capped,
    coded_steps,
    residuals_of,
    switch_process,
)
