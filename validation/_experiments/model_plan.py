"""What to simulate of any model, and what its counts are compared with.

A small pilot run by NumbaSSASolver sizes the experiments. It has no part in any verdict.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import gillespy2
import numpy as np

import analytic
import fim_model
from fim_model._internal import TIME, Process, evaluate_arrays, from_model, process_of

from .._statistics import Floats
from .continuations import DirectMethod, Draws, changes_of
from .master import PlainData
from .schedule import NotExact
from .setup import Experiment, Setup, Work

# GillesPy2's own default, for a model with no time span.
DEFAULT_END, _DEFAULT_STEPS = 20.0, 20
MOST_STEPS = 1000
_CHECKED_TIMES = 10
_PILOT, _PILOT_TIMES, _PILOT_EVENTS, _PILOT_SECONDS = 400, 200, 2e8, 120
_LONGEST_TRAJECTORY = 2e7
# The fine run has this many steps for each reaction if it can, and is cut short if a step would have this
# many.
_STEPS_PER_EVENT, _EVENTS_PER_FINE_STEP = 3, 100
# The exact solution may take this many states, or fewer so that states x reactions x events stays below this.
_STATES, _WORK = (3000, 300_000), 2e10
_TOLERANCE = 1e-9


def own_times(model: gillespy2.Model) -> Floats:
    """The model's output times, from 0 and with at most ``MOST_STEPS`` steps."""
    times = from_model(model).times
    if times is None or not times[-1]:
        return np.linspace(0, DEFAULT_END, _DEFAULT_STEPS + 1)
    step = np.diff(times).mean() if times.size > 1 else times[-1]
    return np.linspace(0, times[-1], min(round(times[-1] / step), MOST_STEPS) + 1)


def spread_out(count: int) -> list[int]:
    """The places of the output times at which counts are compared: the first few, and then evenly."""
    return sorted(
        {*range(min(3, count)), *np.linspace(0, count - 1, _CHECKED_TIMES + 1).round().astype(int).tolist()}
    )


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The ``values`` of the model's species by species, trajectory and time."""

    times: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class Truth:
    """The exact ``laws`` at the times that are compared, or else ``why_not``."""

    laws: list[analytic.NetworkDistribution]
    why_not: str = ""


class ModelPlan:
    """``species`` are all that the model reports, and ``counted`` the places of those that are counts."""

    def __init__(self, model: gillespy2.Model, times: Floats) -> None:
        self.model, self.times = model, times
        self.process: Process = process_of(from_model(model))
        self.species = list(model.listOfSpecies)
        self.counted = [self.species.index(name) for name in self.process.network.species]
        self.compared = spread_out(times.size)
        self.direct: DirectMethod | None = None
        try:
            self.direct = DirectMethod.of(self.process, float(times[-1]))
        except NotExact as error:
            self._why_not = str(error)

    def _simulated(
        self,
        model: gillespy2.Model,
        times: Floats,
        size: int,
        seed: int,
        names: list[str],
        timeout: float = 0,
    ) -> Floats:
        runs = fim_model.simulate(
            model, times=times, number_of_trajectories=size, seed=seed, threads=1, timeout=timeout
        )
        return np.array([runs[name] for name in names], dtype=float)

    @cached_property
    def events(self) -> float:
        """About the reactions in one trajectory."""
        network, times = self.process.network, np.linspace(0, self.times[-1], _PILOT_TIMES)
        events = 0.0
        for size in (2, _PILOT // 10):
            if size * events > _PILOT_EVENTS:
                break
            counts = self._simulated(
                self.model, times, size, 1, list(network.species), timeout=_PILOT_SECONDS
            )
            if not np.isfinite(counts).all() or counts.shape[-1] < times.size:
                return math.inf
            if self.direct:
                total = self.direct.rates(counts.reshape(len(counts), -1), np.tile(times, size)).sum(axis=0)
            else:
                amounts = network.values | dict(zip(network.species, counts, strict=True)) | {TIME: times}
                total = sum(evaluate_arrays(r.law, amounts).clip(0).mean() for r in network.reactions)
            events = float(np.nan_to_num(np.mean(total)) * times[-1])
        return events

    @property
    def is_too_long(self) -> bool:
        return self.events > _LONGEST_TRAJECTORY

    @cached_property
    def pilot(self) -> Floats:
        """By species, trajectory and compared time."""
        return self.reference(int(np.clip(_PILOT_EVENTS / (self.events + 1), 10, _PILOT)), seed=2)

    def reference(self, size: int, seed: int) -> Floats:
        """NumbaSSASolver's trajectories, by species, trajectory and compared time."""
        return self._simulated(self.model, self.times[self.compared], size, seed, self.species)

    @cached_property
    def truth(self) -> Truth:
        if self.direct is None:
            return Truth([], self._why_not)
        most = int(np.clip(_WORK / (1 + self.events * len(self.direct.reactions)), *_STATES))
        try:
            equation = PlainData(self.process).equation(most, threads=1)
            return Truth(list(equation.transient(self.times[self.compared], tolerance=_TOLERANCE)))
        except ValueError as error:
            return Truth([], f"it has more than {most:,} states" if "limit of" in str(error) else str(error))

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
        if self.direct is None or steps < 1.5 * self.main.steps:
            return None
        share = min(1.0, _EVENTS_PER_FINE_STEP * steps / self.events)
        return Experiment(
            name="fine", end=self.main.end * share, work=self.main.work * share, weight=0.3, steps=steps
        )

    def setup(self, experiment: Experiment) -> Setup[Ensemble]:
        model = copy.deepcopy(self.model)
        model.timespan(experiment.times)

        def collect(counts: Mapping[str, Floats]) -> Ensemble:
            return Ensemble(experiment.times, np.array([counts[name] for name in self.species]))

        return Setup(model=model, times=experiment.times, species=tuple(self.species), collect=collect)

    def counted_reference(self, size: int, copies: int, seed: int, factors: Mapping[str, float]) -> Draws:
        """NumbaSSASolver's whole trajectories as draws, for a model whose steps cannot be continued.

        Each reaction also makes a species that counts it. A twin with the same propensity counts in another,
        which stands for the integral of the propensity.
        """
        model, reactions = copy.deepcopy(self.model), list(changes_of(self.process.network))
        tallies = [[f"{kind}_{r}_of_validation" for r in range(len(reactions))] for kind in ("fired", "twin")]
        for name, fired, twin in zip(reactions, *tallies, strict=True):
            model.add_species([gillespy2.Species(tally, 0, mode="discrete") for tally in (fired, twin)])
            model.add_reaction(gillespy2.Reaction(f"{twin}_reaction", {}, {twin: 1}, propensity_function="0"))
            own, other = model.listOfReactions[name], model.listOfReactions[f"{twin}_reaction"]
            own.products[model.listOfSpecies[fired]] = 1
            own.propensity_function = other.propensity_function = (
                f"{factors.get(name, 1.0)!r} * ({own.propensity_function})"
            )
        names = [*self.species, *tallies[0], *tallies[1]]
        values = self._simulated(model, self.times[self.compared], copies * size, seed, names)
        fired, twins = values[len(self.species) :, :, -1].reshape(2, len(reactions), copies, size)
        ends = values[: len(self.species)].reshape(len(self.species), copies, size, -1)
        return Draws(ends.swapaxes(0, 1), (fired - twins).swapaxes(0, 1), fired.sum(axis=(1, 2)) / copies)
