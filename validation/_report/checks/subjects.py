"""What each check looks at, in a modeller's words."""

from ..._check.families import MODEL, SPECIES

SUBJECTS = {
    "invariants": "what must always hold",
    "early_joint": "the early distribution of state and count",
    "steady_joint": "the late distribution of state and count",
    "fraction_on": "the fraction on",
    "mean": "the mean of R1",
    "variance": "the variance of R1",
    "survival_on": "the wait to turn off",
    "survival_off": "the wait to turn on",
    "flip_time_on_sce": "the times spent on",
    "flip_time_off_sce": "the times spent off",
    "flip_time_on_sse": "the time left on",
    "flip_time_off_sse": "the time left off",
    "shift": "the response to an event",
    "period_correlation": "the correlation between periods",
    "frame_dwell_on": "the runs of outputs that are on",
    "frame_dwell_off": "the runs of outputs that are off",
    "rates": "the rates",
    "rates_over_grid": "the rates over the whole grid",
    "step_distribution": "the distribution of each step",
    "step_tails": "the rare steps",
    "step_times": "the steps at each time",
    "step_memory": "the memory from step to step",
    "repeats": "how often trajectories repeat",
    "independence": "the independence of trajectories",
    "seeds": "the use of the seed",
    "mean_field": "the solution of the rate equations",
    "covariances": "the covariances between species",
    "reactions": "the rates of the reactions",
    "reactions_over_grid": "the rates of the reactions over the whole grid",
    "idle_steps": "how often a step changes nothing",
    "rate_equations": "the solution of the rate equations",
}


def subject_of(check: str) -> str:
    """A check that is not listed, such as one that was just added, is called by its name."""
    if check.startswith(SPECIES):
        return check.removeprefix(SPECIES)
    name = check.removeprefix(MODEL)
    return SUBJECTS.get(name, name.replace("_", " "))
