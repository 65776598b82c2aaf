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

from ..._arrays import Floats
from ..._errors import REFUSALS
from ..._exact import Chance, EventSchedule, ModelEquation, NotExact, exact_process, value_of
from ..statistics import hashed
from .batches import Batch
from .direct_method import DirectMethod, Draws, changes_of

# Each step or trajectory of a solver is one among itself and this many of ours.
DRAWS = 6
# Counts are compared at this many even times, and just after this many events.
_EVEN_TIMES = 11
_TIMES_AFTER_EVENTS = 6
# A repeating event may never stop.
_MOST_EVENT_TIMES = 200
# The pilot has between these numbers of trajectories, and about this many reactions in all.
_PILOT_SIZES = (10, 400)
_PILOT_EVENTS = 2e8
# By default the exact solution may take as many states as these nominal seconds allow, but never too few.
_SECONDS = 15.0
_FEWEST_STATES = 3000
# The nominal seconds for each state and reaction: to be found, and for every firing in a trajectory.
_TO_FIND = 1.2e-6
_PER_FIRING = 7e-10
# A smooth rate or an event on a count makes each state cost this many times as much.
_HARDER = 6
# The exact solution may lose this much probability, which no sample could show.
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


def _by_draw(values: Floats) -> Floats:
    """From values by species, run and time, to values by draw, species, trajectory and time."""
    return values.reshape(len(values), DRAWS, -1, values.shape[-1]).swapaxes(0, 1)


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
        self._given = model
        self._factors = factors or {}
        self.model = _with_factors(model, factors) if factors else model
        self.times = times
        self.firings = firings
        self.max_states = max_states
        self.process = exact_process(self.model)
        self.species = list(model.listOfSpecies)
        self.reactions = list(changes_of(self.process.network))
        self.counted = [self.species.index(name) for name in self.process.network.species]
        self.direct: DirectMethod | None = None
        try:
            self.direct = DirectMethod.of(self.process, float(times[-1]))
        except NotExact as error:
            self.why_not_direct = str(error)

    @cached_property
    def event_times(self) -> list[float]:
        """When counts are set or rates change, if that is at set times."""
        network = self.process.network
        times = set()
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
        if len(batch) < fewest or batch.times_from_zero is None:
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
        if self.direct is None:
            affordable /= _HARDER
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
        initial = {name: counts for name, counts in given if name in self.start}
        runs = fim_model.simulate(
            model, times=self.times, number_of_trajectories=size, seed=seed, threads=1, initial=initial
        )
        return np.array([runs[name] for name in model.listOfSpecies], dtype=float)

    @cached_property
    def pilot(self) -> Floats:
        """By species, trajectory and compared time. It only sets the scales of features."""
        size = int(np.clip(_PILOT_EVENTS / (self.firings + 1), *_PILOT_SIZES))
        return self._simulated(self.model, size, seed=2)[:, :, self.compared]

    @cached_property
    def _counting_model(self) -> gillespy2.Model:
        """Each reaction also makes a species that counts it.

        A twin with the same propensity counts in another, which stands for the integral of the propensity.
        """
        model = _with_factors(self._given, self._factors)
        for r, name in enumerate(self.reactions):
            fired = f"fired_{r}_of_validation"
            twin = f"twin_{r}_of_validation"
            model.add_species([gillespy2.Species(tally, 0, mode="discrete") for tally in (fired, twin)])
            model.add_reaction(gillespy2.Reaction(f"{twin}_reaction", {}, {twin: 1}, propensity_function="0"))
            reaction = model.listOfReactions[name]
            reaction.products[model.listOfSpecies[fired]] = 1
            model.listOfReactions[f"{twin}_reaction"].propensity_function = reaction.propensity_function
        return model

    def runs(self, size: int, rng: np.random.Generator, starts: Floats | None = None) -> Draws:
        """NumbaSSASolver's, whose ``ends`` are by draw, species, trajectory and time.

        They have scores only if steps cannot be redrawn. ``starts`` are counts by species and trajectory.
        """
        model = self.model if self.direct else self._counting_model
        starts = None if starts is None else np.tile(starts, DRAWS)
        values = _by_draw(self._simulated(model, DRAWS * size, int(rng.integers(2**62)), starts))
        ends, tallies = np.split(values, [len(self.species)], axis=1)
        fired = tallies[:, ::2, :, -1]
        twins = tallies[:, 1::2, :, -1]
        return Draws(ends, fired - twins, fired.sum(axis=(0, 2)) / DRAWS)

    def plain_runs(self, size: int, rng: np.random.Generator) -> Draws:
        """The same by the plain direct method, from the model's start, and with no scores."""
        assert self.direct
        counts = self.direct.runs(self.times, DRAWS * size, rng)
        ends = self.direct.reported(counts, self.times, [self.process.columns[name] for name in self.species])
        return Draws(_by_draw(ends), np.empty(0), np.empty(0))
