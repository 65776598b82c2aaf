"""A solver's output steps, each against fresh draws from the same start."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..._experiments import DirectMethod, ModelPlan, OutputSteps
from ..._statistics import FeatureSums, Floats, Scores, Sums, first_among
from .reactions import with_clock

DRAWS = 6
STEP_FEATURES = ("change", "spread")
# Steps are taken in chunks of about this many numbers, and those with more reactions than this are left out.
_CHUNK, MOST_EVENTS_IN_A_STEP = 200_000, 2000
# Nominal nanoseconds, which never come from the clock: for a term of a formula, and for a feature.
_PER_TERM, _PER_FEATURE, _PER_ROUND = 2.0, 12.0, 6000.0
# The nominal seconds of steps that are kept for fitting a large error again.
_KEPT_SECONDS = 0.6


def step_seconds(direct: DirectMethod, events: Floats | float) -> Floats | float:
    """The nominal cost of judging a step with that many reactions."""
    reactions, species = direct.changes.shape
    features, each = 2 * (reactions + species), _PER_TERM * (direct.terms + 8 * reactions + 3 * species + 20)
    return 1e-9 * (DRAWS * (1 + events) * each + (DRAWS + 1) * features * (_PER_FEATURE + features / 15))


def _features(direct: DirectMethod, steps: OutputSteps, moves: Floats) -> Floats:
    """By draw, feature and step.

    In a short step, the last set is the score itself; in a long one, the first.
    """
    changes, expected = direct.changes, direct.rates(steps.start, steps.time) * (steps.later - steps.time)
    noise = changes.T**2 @ expected + 1e-12
    along = expected * (changes @ (moves / noise))
    same = (changes[:, None] == changes).all(axis=2)
    exactly = np.stack([(moves[:, own != 0] == own[own != 0, None]).all(axis=1) for own in changes], axis=1)
    shares = expected / (same @ expected + 1e-300)
    return np.concatenate([moves, moves**2 / (1 + noise), along.clip(-1e6, 1e6), exactly * shares], axis=1)


class StepTally:
    """The steps of one experiment, as far as ``seconds`` of nominal work allow."""

    def __init__(self, direct: DirectMethod, seconds: float, rng: np.random.Generator) -> None:
        self.direct, self._seconds, self._rng = direct, seconds, rng
        reactions, species = direct.changes.shape
        self._width = 2 * (reactions + species)
        self._sums = FeatureSums(self._width, reactions + 1)
        self.by_species = Sums.zeros(species, len(STEP_FEATURES))
        self.firings, self.steps, self.spent = np.zeros(reactions), 0, 0.0
        self._kept: list[OutputSteps] = []

    def _affordable(self, steps: OutputSteps) -> Iterator[OutputSteps]:
        """The choice depends on the starts alone, so it cannot favour any end."""
        size = max(2000, _CHUNK // self._width)
        for first in range(0, len(steps), size):
            if self.spent >= self._seconds:
                return
            part = steps[first : first + size]
            part = part[np.isfinite(part.start + part.end).all(axis=0)]
            part = replace(part, start=np.rint(part.start).clip(0), end=np.rint(part.end))
            events = self.direct.rates(part.start, part.time).sum(axis=0) * (part.later - part.time)
            if (is_short := events <= MOST_EVENTS_IN_A_STEP).any():
                if self.spent < _KEPT_SECONDS:
                    self._kept.append(part[is_short])
                rounds = (events[is_short].max() + 5) * len(self.direct.schedule) ** 0.5
                self.spent += np.sum(step_seconds(self.direct, events[is_short]))
                self.spent += 1e-9 * _PER_ROUND * rounds * (self.direct.terms + 10)
                yield part[is_short]

    def add(self, steps: OutputSteps) -> None:
        for part in self._affordable(steps):
            draws = self.direct.draws(part, DRAWS, self._rng)
            moves = np.concatenate([part.end[None], draws.ends]) - part.start
            # One absurd end, such as a count that has wrapped, must not drown the rest in rounding.
            moves = moves.clip(-1e6, 1e6)
            self._sums.add(_features(self.direct, part, moves), with_clock(draws.scores))
            centred = moves - moves.mean(axis=0)
            standard = centred / np.sqrt((centred**2).mean(axis=0) + 1e-12)
            for column, values in enumerate((standard, standard**2)):
                self.by_species[:, column].add(first_among(values))
            self.firings, self.steps = self.firings + draws.firings, self.steps + len(part)

    def scores(self) -> Scores:
        return self._sums.scores()

    def rescored(self, factors: Mapping[str, float]) -> Scores:
        again = StepTally(replace(self.direct, factors=dict(factors)), 3 * _KEPT_SECONDS, self._rng)
        for part in self._kept:
            again.add(part)
        return again.scores()


class TrajectoryTally:
    """The same from whole trajectories, for a model whose counts do not say all about what happens next."""

    _MOST_KEPT = 5000

    def __init__(
        self, plan: ModelPlan, reactions: int, rng: np.random.Generator, factors: Mapping[str, float]
    ) -> None:
        self._plan, self._rng, self._factors = plan, rng, factors
        self._sums = FeatureSums(2 * plan.pilot[:, 0].size, reactions + 1)
        self.firings, self.steps = np.zeros(reactions), 0
        self._kept: list[Floats] = []

    def add(self, values: Floats) -> Floats:
        """``values`` are by species, trajectory and compared time. Returns the draws that were made."""
        pilot, size = self._plan.pilot, values.shape[1]
        if self.steps < self._MOST_KEPT * values.shape[2]:
            self._kept.append(values[:, : self._MOST_KEPT])
        draws = self._plan.counted_reference(size, DRAWS, int(self._rng.integers(2**62)), self._factors)
        standard = (np.nan_to_num([values, *draws.ends]) - pilot.mean(axis=1, keepdims=True)) / (
            pilot.std(axis=1, keepdims=True) + 0.3
        )
        standard = standard.clip(-1e3, 1e3).swapaxes(2, 3).reshape(DRAWS + 1, -1, size)
        self._sums.add(np.concatenate([standard, standard**2], axis=1), with_clock(draws.scores))
        self.firings, self.steps = self.firings + draws.firings, self.steps + size * values.shape[2]
        return draws.ends

    def scores(self) -> Scores:
        return self._sums.scores()

    def rescored(self, factors: Mapping[str, float]) -> Scores:
        again = TrajectoryTally(self._plan, self.firings.size, self._rng, factors)
        for values in self._kept:
            again.add(values)
        return again.scores()


def path_scores(direct: DirectMethod, events: OutputSteps, factors: Mapping[str, float]) -> Scores:
    """From a row for every event. Each change, less the integral of its propensity, is the exact score."""
    direct = replace(direct, factors=dict(factors))
    changes, size = direct.changes, len(direct.reactions) + 1
    same = (changes[:, None] == changes).all(axis=2)
    total, observed, predicted = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
    add_clock = np.vstack([np.eye(size - 1), np.ones(size - 1)])
    for part in (events[first : first + _CHUNK // size] for first in range(0, len(events), _CHUNK // size)):
        rates, moves = direct.rates(part.start, part.time), part.end - part.start
        shares, exposure = rates / (same @ rates + 1e-300), rates * (part.later - part.time)
        counted = add_clock @ (shares * (moves == changes[:, :, None]).all(axis=1))
        total += counted.sum(axis=1) - add_clock @ exposure.sum(axis=1)
        observed += counted @ counted.T
        predicted += add_clock @ (shares @ exposure.T * same) @ add_clock.T
    return Scores(total, (observed + 2 * predicted) / 3, np.diag(predicted))
