"""The residuals of any model's output steps, each as one among fresh draws.

If the counts say all about what happens next, each step is drawn again from its own start. If they do not, as
with an event that a count triggers, the draws are the same step of whole fresh runs. That still tests the
joint law of neighbouring output times.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..statistics import FeatureSums, Floats, Scores, standing_in_group
from .batches import Batch, StepResiduals, Steps
from .direct_method import DirectMethod, Draws
from .reference import DRAWS, ModelReference

IDLE = "share of idle steps"
# Steps are drawn in chunks of about this many numbers, and those with more reactions than this are left out.
_CHUNK, MOST_EVENTS_IN_A_STEP = 200_000, 2000
# Nominal nanoseconds, which never come from the clock: for a term of a formula, a feature, and a round.
_PER_TERM, _PER_FEATURE, _PER_ROUND = 2.0, 12.0, 6000.0
# The steps of whole runs that are judged one by one, and the most numbers in the residuals of one batch.
_MOST_TIMES, _MOST_NUMBERS = 50, 3e7
# One absurd end, such as a count that has wrapped, must not drown the rest in rounding.
_LARGEST_MOVE = 1e6


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnResiduals(StepResiduals):
    """Their rows are the change in each count, the spread of each, and then whether nothing changed.

    ``idle`` is how many steps had no change, how many would be expected to, and how many were ``judged``.
    ``features`` give the reactions' scores, and ``firings`` is how often each is expected to have fired.
    """

    idle: Floats
    judged: int
    features: FeatureSums | None
    firings: Floats
    seconds: float = 0.0


def step_seconds(direct: DirectMethod, events: Floats | float) -> Floats | float:
    """The nominal cost of judging a step with that many reactions."""
    reactions, species = direct.changes.shape
    features, each = 2 * (reactions + species), _PER_TERM * (direct.terms + 8 * reactions + 3 * species + 20)
    return 1e-9 * (DRAWS * (1 + events) * each + (DRAWS + 1) * features * (_PER_FEATURE + features / 15))


def _names(species: list[str]) -> tuple[str, ...]:
    return (
        *(f"{kind} {name}" for kind in ("change in", "spread of the change in") for name in species),
        IDLE,
    )


def _respects(moves: Floats) -> Floats:
    """From moves by draw, species and step, to the values that ``_names`` lists."""
    is_idle = ~moves.any(axis=1, keepdims=True)
    return np.concatenate([moves, (moves - moves.mean(axis=0)) ** 2, is_idle], axis=1)


def _with_clock(scores: Floats) -> Floats:
    """By draw, reaction and step; and then their sum, which is the score of a factor on them all."""
    return np.concatenate([scores, scores.sum(axis=1, keepdims=True)], axis=1)


def _score_features(changes: Floats, expected: Floats, moves: Floats) -> Floats:
    """By draw, feature and step.

    In a short step, the last set is the score itself; in a long one, the first.
    """
    noise = changes.T**2 @ expected + 1e-12
    along = expected * (changes @ (moves / noise))
    same = (changes[:, None] == changes).all(axis=2)
    exactly = np.stack([(moves[:, own != 0] == own[own != 0, None]).all(axis=1) for own in changes], axis=1)
    shares = expected / (same @ expected + 1e-300)
    along = along.clip(-_LARGEST_MOVE, _LARGEST_MOVE)
    return np.concatenate([moves, moves**2 / (1 + noise), along, exactly * shares], axis=1)


def redrawn(direct: DirectMethod, steps: Steps, seconds: float, rng: np.random.Generator) -> DrawnResiduals:
    """Of the first steps, as many as those nominal seconds allow.

    The choice depends on each step's start alone, so it cannot favour any end.
    """
    reactions, species = direct.changes.shape
    names, width = _names(list(direct.network.species)), 2 * (reactions + species)
    features, firings, idle = FeatureSums(width, reactions + 1), np.zeros(reactions), np.zeros(2)
    size, parts, spent, judged = max(2000, _CHUNK // width), [], 0.0, 0
    for first in range(0, min(len(steps), int(_MOST_NUMBERS / len(names))), size):
        if spent >= seconds:
            break
        part = steps[first : first + size]
        start = np.rint(np.nan_to_num(part.start)).clip(0)
        expected = direct.rates(start, part.time) * (part.later - part.time)
        events = expected.sum(axis=0)
        used = np.flatnonzero(
            np.isfinite(part.start + part.end).all(axis=0) & (events <= MOST_EVENTS_IN_A_STEP)
        )
        parts.append(np.zeros((2, len(names), len(part))))
        if not used.size:
            continue
        part = replace(part, start=start)[used]
        draws = direct.draws(part.start, part.time, part.later, DRAWS, rng)
        moves = np.concatenate([np.rint(part.end)[None], draws.ends]) - part.start
        moves = moves.clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        features.add(_score_features(direct.changes, expected[:, used], moves), _with_clock(draws.scores))
        parts[-1][:, :, used] = standing_in_group(respects := _respects(moves))
        idle += respects[0, -1].sum(), respects[1:, -1].sum() / DRAWS
        firings, judged = firings + draws.firings, judged + used.size
        rounds = (events[used].max() + 5) * len(direct.schedule) ** 0.5
        spent += np.sum(step_seconds(direct, events[used])) + 1e-9 * _PER_ROUND * rounds * (direct.terms + 10)
    values, variances = np.concatenate(parts, axis=2)
    return DrawnResiduals(
        steps=steps[: values.shape[1]],
        names=names,
        values=values,
        variances=variances,
        idle=idle,
        judged=judged,
        features=features,
        firings=firings,
        seconds=spent,
    )


def against_runs(reference: ModelReference, batch: Batch, runs: Draws) -> list[DrawnResiduals]:
    """Of some of the steps one by one, and then of each trajectory's sums over all its steps."""
    paths = np.nan_to_num(np.concatenate([batch.grid[None], runs.ends])).clip(-1e15, 1e15)
    moves = np.diff(paths[:, reference.counted]).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
    draws, species, size, length = moves.shape
    names = _names(list(reference.process.network.species))
    respects = _respects(moves.reshape(draws, species, -1)).reshape(draws, len(names), size, length)

    pilot = reference.pilot
    standard = (paths[..., reference.compared] - pilot.mean(axis=1)[:, None]) / (
        pilot.std(axis=1)[:, None] + 0.3
    )
    standard = standard.clip(-1e3, 1e3).swapaxes(2, 3).reshape(draws, -1, size)
    features = FeatureSums(2 * standard.shape[1], len(reference.reactions) + 1)
    features.add(np.concatenate([standard, standard**2], axis=1), _with_clock(runs.scores))

    # Whether a change follows on from the one before tests the order of three output times.
    centred = moves - moves.mean(axis=0)
    sums = np.concatenate([respects.sum(axis=3), (centred[..., 1:] * centred[..., :-1]).sum(axis=3)], axis=1)
    memories = (f"tendency of changes in {name} to continue" for name in reference.process.network.species)
    steps = Steps.of(batch, batch.values[reference.counted])
    values, variances = standing_in_group(sums)
    whole = DrawnResiduals(
        steps=replace(
            steps[::length], series=f"{batch.series}, summed", later=steps.later[length - 1 :: length]
        ),
        names=(*names, *memories),
        values=values,
        variances=variances,
        idle=np.array([sums[0, len(names) - 1].sum(), sums[1:, len(names) - 1].sum() / DRAWS]),
        judged=size * length,
        features=features,
        firings=runs.firings,
    )
    chosen = np.unique(np.linspace(0, length - 1, _MOST_TIMES).round().astype(int))
    values, variances = standing_in_group(respects[..., chosen].reshape(draws, len(names), -1))
    some = replace(steps[np.isin(steps.index, chosen)], index=np.tile(np.arange(chosen.size), size))
    one_by_one = replace(whole, steps=some, names=names, values=values, variances=variances, are_fresh=False)
    return [replace(one_by_one, features=None), whole]


class DrawnScores:
    """Each reaction's score is the combination of features that responds best to a factor on its propensity.

    ``redrawn_with`` gives the residuals of some of the same steps, with factors on some reactions.
    """

    error, counts_firings = None, True

    def __init__(self, names: list[str], redrawn_with: Callable[[Any], Iterable[DrawnResiduals]]) -> None:
        self.names, self._redrawn_with = names, redrawn_with
        self.steps, self.firings = 0, np.zeros(len(names))
        self._features: dict[str, FeatureSums] = {}

    def add(self, residuals: DrawnResiduals) -> None:
        if (features := residuals.features) is not None:
            self.steps, self.firings = self.steps + residuals.judged, self.firings + residuals.firings
            if (kept := self._features.setdefault(residuals.steps.series, features)) is not features:
                kept.merge(features)

    def scores(self, factors: Mapping[str, float]) -> Scores:
        scorer = DrawnScores(self.names, self._redrawn_with) if factors else self
        for residuals in self._redrawn_with(factors) if factors else ():
            scorer.add(residuals)
        size = len(self.names) + 1
        nothing = Scores(np.zeros(size), *np.zeros((2, size, size)))
        return sum((features.scores() for features in scorer._features.values()), nothing)
