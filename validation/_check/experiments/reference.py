"""What a model's trajectories are compared with: its exact distributions, fresh steps, and fresh runs.

The master equation and the plain direct method share no evaluation with the compiled solvers. Fresh runs come
from NumbaSSASolver, which is far quicker, unless it is itself being judged and they are what it rests on.
"""

import contextlib
import copy
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import gillespy2
import numpy as np

import analytic
import fim_model
from analytic._internal import MOST_STATES, TooManyStates
from fim_model._internal import TIME

from ..._errors import REFUSALS
from ..._exact import Chance, EventSchedule, ModelEquation, NotExact, exact_process, value_of
from ..statistics import Floats, hashed
from .batches import Batch
from .direct_method import DirectMethod, Draws, changes_of

# Each step or trajectory of a solver is one among itself and this many of ours.
DRAWS = 6
_EVEN_TIMES, _TIMES_AFTER_EVENTS, _MOST_EVENT_TIMES = 11, 6, 200
_PILOT, _PILOT_EVENTS = (10, 400), 2e8
# By default the exact solution may take as many states as these nominal seconds allow. Each state and
# reaction costs the first figure to be found, and the second for every firing in a trajectory.
_SECONDS, _TO_FIND, _PER_FIRING, _FEWEST_STATES = 15.0, 1.2e-6, 7e-10, 3000
# A smooth rate or an event on a count makes each state cost this many times as much.
_HARDER = 6
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Truth:
    """The exact ``laws`` at the times that are compared, or else ``why_not``."""

    laws: list[analytic.NetworkDistribution]
    why_not: str = ""


def _with_factors(model: gillespy2.Model, factors: Mapping[str, float]) -> gillespy2.Model:
    """A copy with a factor on every reaction, so that one compiled kernel serves whichever is not 1."""
    changed = copy.deepcopy(model)
    for name, reaction in changed.listOfReactions.items():
        reaction.propensity_function = f"{float(factors.get(name, 1))!r} * ({reaction.propensity_function})"
    return changed


class ModelReference:
    """For outputs at ``times``, up to which a trajectory has about that many ``firings``.

    ``species`` are all that the model reports, and ``counted`` the places of those that are counts.
    ``direct`` is None if the counts do not say all about what happens next.
    """

    def __init__(
        self,
        model: gillespy2.Model,
        times: Floats,
        firings: float,
        max_states: int | None,
        factors: Mapping[str, float] | None = None,
    ) -> None:
        self._given, self._factors = model, factors or {}
        self.model = _with_factors(model, self._factors) if factors else model
        self.times, self.firings, self.max_states = times, firings, max_states
        self.process = exact_process(self.model)
        self.species, self.reactions = list(model.listOfSpecies), list(changes_of(self.process.network))
        self.counted = [self.species.index(name) for name in self.process.network.species]
        self.direct: DirectMethod | None = None
        try:
            self.direct = DirectMethod.of(self.process, float(times[-1]))
        except NotExact as error:
            self.why_not_direct = str(error)

    @cached_property
    def event_times(self) -> list[float]:
        """When counts are set or rates change, if that is at set times."""
        network, times = self.process.network, set()
        with contextlib.suppress(NotExact):
            for change in itertools.islice(EventSchedule(network, Chance.of(network)), _MOST_EVENT_TIMES):
                if change.time > self.times[-1]:
                    break
                if change.time and (change.counts or change.changes_rates):
                    times.add(change.time)
        return sorted(times)

    @cached_property
    def compared(self) -> list[int]:
        """The places of the times at which counts are compared: the first few, evenly, and after events."""
        last = self.times.size - 1
        after_events = np.searchsorted(self.times, self.event_times[:_TIMES_AFTER_EVENTS]).clip(max=last)
        even = np.linspace(0, last, _EVEN_TIMES).round().astype(int)
        return sorted({*range(min(3, last)), *even.tolist(), *after_events.tolist()})

    @cached_property
    def start(self) -> dict[str, float]:
        """The counts at time zero, but for any that an event may have set by then."""
        network = self.process.network
        values = network.starting_values | {TIME: 0.0}
        has_fired = any(value_of(event.trigger, values) and not event.initially for event in network.events)
        unsure = network.times_assigned if has_fired else ()
        return {name: values[name] for name in network.species if name not in unsure}

    def common_start(self, batch: Batch, fewest: int) -> dict[str, float] | None:
        """The counts from which a batch starts at time zero, if they are the same for at least that many."""
        if len(batch) < fewest or batch.times is None or batch.times[0]:
            return None
        starts = batch.grid[[self.species.index(name) for name in self.start], :, 0]
        is_common = (starts == np.rint(starts[:, :1]).clip(0)).all()
        return dict(zip(self.start, starts[:, 0].tolist(), strict=True)) if is_common else None

    @cached_property
    def _listed(self) -> list[np.ndarray]:
        return [np.sort(hashed(law.states[law.p > 0].T)) for law in self.truth.laws]

    def unlisted(self, batch: Batch) -> int:
        """How many of the trajectories are ever seen in a state that the exact solution does not have."""
        is_unlisted = np.zeros(len(batch), bool)
        for place, listed in zip(self.compared, self._listed, strict=False):
            states = hashed(batch.grid[self.counted, :, place])
            is_unlisted |= listed[np.searchsorted(listed, states).clip(max=listed.size - 1)] != states
        return int(is_unlisted.sum())

    @cached_property
    def truth(self) -> Truth:
        affordable = _SECONDS / max(1, len(self.reactions)) / (_TO_FIND + _PER_FIRING * self.firings)
        affordable /= 1 if self.direct else _HARDER
        most = self.max_states or int(np.clip(affordable, _FEWEST_STATES, MOST_STATES))
        try:
            equation = ModelEquation(self.model, most, threads=1)
            return Truth(list(equation.transient(self.times[self.compared], tolerance=_TOLERANCE)))
        except TooManyStates:
            return Truth([], f"it needs more than the limit of {most:,} states, which --max-states sets")
        except REFUSALS as error:
            return Truth([], str(error))

    def _simulated(
        self, model: gillespy2.Model, size: int, seed: int, starts: Floats | None = None
    ) -> Floats:
        """By species, trajectory and time."""
        given = () if starts is None else zip(self.process.network.species, starts, strict=True)
        initial = {name: own for name, own in given if name in self.start}
        runs = fim_model.simulate(
            model, times=self.times, number_of_trajectories=size, seed=seed, threads=1, initial=initial
        )
        return np.array([runs[name] for name in model.listOfSpecies], dtype=float)

    @cached_property
    def pilot(self) -> Floats:
        """By species, trajectory and compared time. It only sets the scales of features."""
        size = int(np.clip(_PILOT_EVENTS / (self.firings + 1), *_PILOT))
        return self._simulated(self.model, size, seed=2)[:, :, self.compared]

    @cached_property
    def _counting_model(self) -> gillespy2.Model:
        """Each reaction also makes a species that counts it.

        A twin with the same propensity counts in another, which stands for the integral of the propensity.
        """
        model = _with_factors(self._given, self._factors)
        for r, name in enumerate(self.reactions):
            fired, twin = f"fired_{r}_of_validation", f"twin_{r}_of_validation"
            model.add_species([gillespy2.Species(tally, 0, mode="discrete") for tally in (fired, twin)])
            model.add_reaction(gillespy2.Reaction(f"{twin}_reaction", {}, {twin: 1}, propensity_function="0"))
            own = model.listOfReactions[name]
            own.products[model.listOfSpecies[fired]] = 1
            model.listOfReactions[f"{twin}_reaction"].propensity_function = own.propensity_function
        return model

    def runs(self, size: int, rng: np.random.Generator, starts: Floats | None = None) -> Draws:
        """NumbaSSASolver's, whose ``ends`` are by draw, species, trajectory and time.

        They have scores only if steps cannot be redrawn. ``starts`` are counts by species and trajectory.
        """
        model, width = self.model if self.direct else self._counting_model, len(self.species)
        starts = None if starts is None else np.tile(starts, DRAWS)
        values = self._simulated(model, DRAWS * size, int(rng.integers(2**62)), starts)
        values = values.reshape(len(values), DRAWS, size, -1).swapaxes(0, 1)
        fired, twins = values[:, width::2, :, -1], values[:, width + 1 :: 2, :, -1]
        return Draws(values[:, :width], fired - twins, fired.sum(axis=(0, 2)) / DRAWS)

    def plain_runs(self, size: int, rng: np.random.Generator) -> Draws:
        """The same by the plain direct method, from the model's start, and with no scores."""
        assert self.direct
        counts = self.direct.runs(self.times, DRAWS * size, rng)
        ends = self.direct.reported(counts, self.times, [self.process.columns[name] for name in self.species])
        return Draws(ends.reshape(len(ends), DRAWS, size, -1).swapaxes(0, 1), np.empty(0), np.empty(0))
