"""What to simulate of any model.

A small pilot run by NumbaSSASolver sizes it, and has no part in a verdict.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import gillespy2
import numpy as np

import fim_model
from fim_model._internal import TIME, from_model, unguarded

from ..._exact import NotExact, exact_process, values_of
from ..statistics import Floats
from .batches import Batch
from .direct_method import DirectMethod
from .setup import Experiment, Setup, Work

# GillesPy2's own default, for a model with no time span.
DEFAULT_END, _DEFAULT_STEPS = 20.0, 20
MOST_STEPS = 1000
_PILOT, _PILOT_TIMES, _PILOT_EVENTS, _PILOT_SECONDS = 40, 200, 2e8, 120
_LONGEST_TRAJECTORY = 2e7
# The run with close outputs has this many steps for each reaction if it can. It is cut short if a step would
# have this many reactions.
_STEPS_PER_EVENT, _EVENTS_PER_FINE_STEP = 3, 100


def own_times(model: gillespy2.Model) -> Floats:
    """The model's output times, from 0 and with at most ``MOST_STEPS`` steps."""
    times = from_model(model).times
    if times is None or not times[-1]:
        return np.linspace(0, DEFAULT_END, _DEFAULT_STEPS + 1)
    step = np.diff(times).mean() if times.size > 1 else times[-1]
    return np.linspace(0, times[-1], min(round(times[-1] / step), MOST_STEPS) + 1)


class ModelPlan:
    def __init__(self, model: gillespy2.Model, times: Floats) -> None:
        self.model, self.times = model, times

    @cached_property
    def events(self) -> float:
        """About the reactions in one trajectory."""
        process, times, events = exact_process(self.model), np.linspace(0, self.times[-1], _PILOT_TIMES), 0.0
        network = process.network
        for size in (2, _PILOT):
            if size * events > _PILOT_EVENTS:
                break
            runs = fim_model.simulate(
                self.model,
                times=times,
                number_of_trajectories=size,
                seed=1,
                threads=1,
                timeout=_PILOT_SECONDS,
            )
            counts = np.array([runs[name] for name in network.species], dtype=float)
            if not np.isfinite(counts).all() or counts.shape[-1] < times.size:
                return math.inf
            try:
                direct = DirectMethod.of(process, float(times[-1]))
                total = direct.rates(counts.reshape(len(counts), -1), np.tile(times, size)).sum(axis=0).mean()
            except NotExact:
                amounts = network.values | dict(zip(network.species, counts, strict=True)) | {TIME: times}
                total = sum(np.maximum(values_of(r.law, amounts), 0).mean() for r in network.reactions)
            events = float(np.nan_to_num(total) * times[-1])
        return events

    @property
    def is_too_long(self) -> bool:
        return self.events > _LONGEST_TRAJECTORY

    @cached_property
    def main(self) -> Experiment:
        end, steps = float(self.times[-1]), self.times.size - 1
        return Experiment(
            name="own times", end=end, work=Work(self.events, self.events), weight=0.7, steps=steps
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
        model, species = unguarded(self.model), tuple(self.model.listOfSpecies)
        model.timespan(experiment.times)

        def collect(counts: Mapping[str, Floats]) -> Batch:
            return Batch.on_grid(experiment, np.array([counts[name] for name in species]))

        return Setup(model=model, times=experiment.times, species=species, collect=collect)
