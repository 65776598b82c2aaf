"""What to simulate, and the exact answers. Nothing here depends on the solver."""

from .batches import Batch
from .continuations import DirectMethod, OutputSteps, changes_of
from .exact import LARGEST_CHECKED_COUNT, fraction_on_after, fractions_on, highest_count
from .features import feature_models
from .master import condition, master_equation
from .model_plan import DEFAULT_END, Ensemble, ModelPlan, own_times
from .plan import FRAMES, RATE_SETS_KEPT, RELAXED, STEPS, Plan, Shift, ideal_frame, plan, work_rate
from .setup import Experiment, Sample, Setup, Work
from .step_law import LARGEST_TABLE, powers
from .steps import RESIDUALS, StepResiduals, Steps, capped, coded, residuals_of
from .switch_models import Start, SwitchModels
