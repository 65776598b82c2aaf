"""The states that some cells are solved on while the parameters change.

An ``Evolution`` finds the set, and the caller asks for a larger one when too much is lost from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._errors import TooManyStates, Unsolvable
from ..._rates import StateCounts
from ..long_run import (
    Classes,
    RestPoints,
    long_run_at,
    steady_state,
)
from ..network import Timeline, Values
from ..states import Generator, Lattice
from ..time import (
    TOLERANCE,
    Evolution,
    KeptStates,
    Limits,
    Progress,
    Start,
    affordable_states,
)
from .history import AGE_AT_ZERO, Era, History, Tunable

# Only the states are wanted from an evolution, so its probabilities may be this rough.
_ROUGH = 1e-2
_CYCLES_FOLLOWED = 3
# The search tries more states than it ends up needing. A small limit is raised by this many for it.
_SCRATCH = 6000
# A steady state leaves out this share of what may be lost, since its edge holds more than lies beyond it.
_LEFT_OUT = 0.02


@dataclass(eq=False)
class LongRun:
    """The long run where its states were last found: a ``guess`` at it, and where far modes could be."""

    guess: Start
    states: list[StateCounts]
    doubts: tuple[str, ...]
    rest_points: RestPoints
    _classes: Classes | None = None

    def classes(self, generator: Generator) -> Classes:
        if self._classes is None or not self._classes.hold_for(generator):
            self._classes = Classes(generator)
        return self._classes

    def may_hide_a_mode(self, era: Era, timeline: Timeline) -> bool:
        """Whether at other values it could have a mode that no loss from these states would show."""
        kinetics = era.lasting_kinetics(timeline)
        if not self.rest_points.hold_for(kinetics):
            self.rest_points = RestPoints(Generator.of(kinetics, Lattice(self.guess.counts)))
        return self.rest_points.are_several


def _states_on_the_way(timeline: Timeline, start: Start, until: float, limits: Limits) -> list[StateCounts]:
    """An evolution that drops no states still loses those that a count's trigger changes."""
    timeline.blueprint.spans(until)  # too many events are refused before any is followed
    evolution = Evolution(timeline, start, limits)
    states = [start.counts, evolution.generator.counts]
    evolution.allow(until, limits.loss)
    while evolution.next_time <= until:
        evolution.advance(max(evolution.time, float(np.nextafter(evolution.next_time, 0))))
        before = evolution.generator.counts
        evolution.advance(evolution.next_time)
        if evolution.generator.kinetics.triggers or evolution.generator.size < len(before):
            states += [before, evolution.generator.counts]
    evolution.advance(until)
    return [*states, evolution.generator.counts]


def _of_dividing_cells(timeline: Timeline, start: Start, limits: Limits) -> LongRun:
    newborn = long_run_at(timeline, start, 0.0, replace(limits, tolerance=TOLERANCE, floor=None))
    cycle = timeline.blueprint.cycle
    assert newborn.rest_points
    # The search has been through far more states than are needed, unless one of them may be another mode.
    least = 0.0 if newborn.rest_points.are_several else _LEFT_OUT * limits.loss / newborn.p.size
    is_kept = newborn.p >= least
    guess = Start(newborn.counts[is_kept], newborn.p[is_kept])
    states = _states_on_the_way(timeline, guess, cycle.begin + _CYCLES_FOLLOWED * cycle.period, limits)
    return LongRun(guess, states, newborn.doubts, newborn.rest_points)


def _of_steady_cells(timeline: Timeline, start: Start, limits: Limits, earlier: LongRun | None) -> LongRun:
    """Without events, the steady state at ``earlier`` values is as good a start, and far quicker."""
    precise = replace(limits, tolerance=TOLERANCE, drops_states=True)
    if earlier and timeline.blueprint.definition.events == ():
        steady = steady_state(Evolution(timeline, earlier.guess, precise), kept=earlier.guess.counts)
    else:
        steady = steady_state(Evolution(timeline, start, precise))
    rest_points = steady.rest_points or RestPoints(steady.generator)
    rising = np.sort(steady.p)
    least = rising[np.searchsorted(rising.cumsum(), _LEFT_OUT * limits.loss)]
    # A valley between two modes must be kept, and so must a mode that is rare at these values.
    choices = [steady.p > 0] if rest_points.are_several else [steady.p >= least, steady.p > 0]
    for kept in choices:
        generator = steady.generator.keeping(kept)
        p = generator.lattice.values_from(steady.generator.lattice, steady.p)
        label = Classes(generator).label
        if p[label != label[p.argmax()]].sum() < TOLERANCE:
            return LongRun(Start(generator.counts, p), [generator.counts], steady.doubts, rest_points)
    raise Unsolvable("where this model ends up is a matter of chance, so give each row a time, however late")


class Population:
    """Its cells are seen up to the ``horizon``, which is -1 for no times, and perhaps in the long run."""

    def __init__(self, model: Tunable, history: History, horizon: float, has_long_run: bool) -> None:
        self.history = history
        self.horizon = horizon
        self.has_long_run = has_long_run
        self.before = None if history.before is None else Era(model, history, is_before=True)
        self.after = Era(model, history, is_before=False)
        self.kept: KeptStates | None = None
        self.long_runs: dict[Era, LongRun] = {}
        # About the long run at the values for which states were last found.
        self.doubts: list[str] = []
        # Whether the cells that are seen at a time have all ages.
        self.has_ages = history.is_unsynchronised and horizon >= 0

    @property
    def divides(self) -> bool:
        """Whether its cells are seen in the long run of a cell cycle."""
        return self.has_long_run and self.after.model.blueprint({}).is_endless

    def _long_run(self, era: Era, timeline: Timeline, start: Start, limits: Limits, is_near: bool) -> LongRun:
        if era.cycle(timeline):
            return _of_dividing_cells(timeline, start, limits)
        return _of_steady_cells(timeline, start, limits, self.long_runs.get(era) if is_near else None)

    def _states_for(
        self, values: Values, limits: Limits, is_near: bool
    ) -> tuple[list[StateCounts], dict[Era, LongRun]]:
        timeline = self.after.timeline(values)
        start = Start.at(timeline.blueprint.start)
        timelines = [timeline]
        horizon = self.horizon
        long_runs = {}
        if self.before:
            earlier = self.before.timeline(values)
            long_runs[self.before] = self._long_run(
                self.before, earlier, Start.at(earlier.blueprint.start), limits, is_near
            )
            start = long_runs[self.before].guess
            if self.has_ages:
                period = earlier.blueprint.cycle.period
                horizon += period
                if self.after.depends_on_age:
                    timelines.append(self.after.timeline({**values, AGE_AT_ZERO: period}))
        if self.has_long_run:
            long_runs[self.after] = self._long_run(self.after, timeline, start, limits, is_near)
        states = [counts for long_run in long_runs.values() for counts in long_run.states]
        is_unchanged = self.history.before == {} and timeline.blueprint.definition.events == ()
        if self.horizon >= 0 and not is_unchanged:
            for each in timelines:
                states += _states_on_the_way(each, start, horizon, limits)
        return states, long_runs

    def cover(
        self,
        floors: Sequence[tuple[Values, float]],
        most_states: int,
        most_seconds: float,
        progress: Progress,
        is_near: bool,
    ) -> None:
        """Add the states that it takes to lose no more than each floor at its values, the most typical last.

        ``most_seconds`` is the limit on ``following`` a steady state. ``is_near`` says that every reaction
        that could happen still can, as in a search.
        """
        kinetics = self.after.timeline(floors[-1][0]).blueprint.kinetics
        most_tried = min(
            max(most_states, min(most_states + _SCRATCH, 3 * _SCRATCH)), affordable_states(kinetics)
        )
        limits = Limits(
            _ROUGH, most_tried, threads=1, progress=progress, following=most_seconds, drops_states=False
        )
        doubts = []
        states = []
        for values, floor in floors:
            needed, long_runs = self._states_for(values, replace(limits, floor=floor), is_near)
            states += needed
            doubts += [doubt for long_run in long_runs.values() for doubt in long_run.doubts]

        lattice = Lattice.of(*states)
        if lattice.size > most_states:
            widest = int(np.ptp(lattice.counts, axis=0).argmax())
            raise TooManyStates(
                f"this needs more than the limit of {most_states:,} states: "
                f"{kinetics.species[widest]} reaches {lattice.counts[:, widest].max():,}"
            )
        if self.kept and lattice.size + self.kept.lattice.size <= 2 * most_states:
            lattice = Lattice.of(lattice.counts, self.kept.lattice.counts)
        self.kept = KeptStates(lattice)
        self.long_runs = long_runs
        self.doubts = doubts
