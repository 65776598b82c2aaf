"""What to simulate of any model.

A small pilot run by NumbaSSASolver sizes it, and has no part in a verdict.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import gillespy2
import numpy as np

import fim_model
from fim_model._internal import TIME, Process, from_model, unguarded

from ..._arrays import Floats
from ..._exact import NotExact, exact_process, values_of
from .batches import Batch, Experiment, Setup, Work
from .direct_method import DirectMethod

# GillesPy2's own defaults, for a model with no time span.
DEFAULT_END = 20.0
_DEFAULT_STEPS = 20
MOST_STEPS = 1000
# The pilot has two trajectories, and then more unless they would have too many reactions in all.
_PILOT_SIZES = (2, 40)
_PILOT_EVENTS = 2e8
_PILOT_TIMES = 200
_PILOT_SECONDS = 120
# With more reactions than this in one trajectory, no useful sample could be had.
_LONGEST_TRAJECTORY = 2e7
# The run with close outputs has this many steps for each reaction if it can.
_STEPS_PER_EVENT = 3
# It is cut short if a step would have this many reactions.
_EVENTS_PER_FINE_STEP = 100


def own_times(model: gillespy2.Model) -> Floats:
    """The model's output times, from 0 and with at most ``MOST_STEPS`` steps."""
    times = from_model(model).times
    if times is None or not times[-1]:
        return np.linspace(0, DEFAULT_END, _DEFAULT_STEPS + 1)
    step = np.diff(times).mean() if times.size > 1 else times[-1]
    return np.linspace(0, times[-1], min(round(times[-1] / step), MOST_STEPS) + 1)


def _mean_total_rate(process: Process, counts: Floats, times: Floats) -> float:
    """Over counts by species, trajectory and time."""
    try:
        direct = DirectMethod.of(process, float(times[-1]))
        rates = direct.rates(counts.reshape(len(counts), -1), np.tile(times, counts.shape[1]))
        return rates.sum(axis=0).mean()
    except NotExact:
        network = process.network
        amounts = network.values | dict(zip(network.species, counts, strict=True)) | {TIME: times}
        return sum(np.maximum(values_of(reaction.law, amounts), 0).mean() for reaction in network.reactions)


def expected_events(model: gillespy2.Model, end: float) -> float:
    """About the reactions in one trajectory. It is infinite if the pilot does not finish."""
    process = exact_process(model)
    times = np.linspace(0, end, _PILOT_TIMES)
    events = 0.0
    for size in _PILOT_SIZES:
        if size * events > _PILOT_EVENTS:
            break
        runs = fim_model.simulate(
            model, times=times, number_of_trajectories=size, seed=1, threads=1, timeout=_PILOT_SECONDS
        )
        counts = np.array([runs[name] for name in process.network.species], dtype=float)
        if not np.isfinite(counts).all() or counts.shape[-1] < times.size:
            return math.inf
        events = float(np.nan_to_num(_mean_total_rate(process, counts, times)) * end)
    return events


class ModelPlan:
    """``main`` has the model's own output times."""

    def __init__(self, model: gillespy2.Model) -> None:
        self._model = model
        times = own_times(model)
        self.events = expected_events(model, times[-1])
        self.is_too_long = self.events > _LONGEST_TRAJECTORY
        work = Work(self.events, self.events)
        self.main = Experiment(
            name="own times", end=float(times[-1]), work=work, weight=0.7, steps=times.size - 1
        )

    @cached_property
    def fine(self) -> Experiment | None:
        """Outputs close enough to show single reactions, unless the model's own nearly are."""
        steps = int(min(_STEPS_PER_EVENT * self.events, MOST_STEPS))
        if steps < 1.5 * self.main.steps:
            return None
        share = min(1.0, _EVENTS_PER_FINE_STEP * steps / self.events)
        return Experiment(
            name="close outputs",
            end=self.main.end * share,
            work=self.main.work * share,
            weight=0.3,
            steps=steps,
        )

    def setup(self, experiment: Experiment) -> Setup[Batch]:
        """The solver gets the model with no guards."""
        species = tuple(self._model.listOfSpecies)
        model = unguarded(self._model)
        model.timespan(experiment.times)

        def collect(counts: Mapping[str, Floats]) -> Batch:
            return Batch.on_grid(experiment, np.array([counts[name] for name in species]))

        return Setup(model=model, times=experiment.times, species=species, collect=collect)
