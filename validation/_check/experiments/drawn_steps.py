"""The residuals of any model's output steps, each as one among fresh draws.

If the counts say all about what happens next, each step is drawn again from its own start. If they do not, as
with an event that a count triggers, the draws are the same step of whole fresh runs. That still tests the
joint law of neighbouring output times.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Floats
from ..statistics import FeatureSums, standing_in_group
from .batches import Batch, StepResiduals, Steps
from .direct_method import DirectMethod, Draws
from .reference import DRAWS, ModelReference

IDLE = "share of idle steps"
# A step with more reactions than this takes too long to draw again, and is left out.
MOST_EVENTS_IN_A_STEP = 2000
# To bound the memory: about the numbers in the steps that are drawn together, and in a batch's residuals.
_CHUNK = 200_000
_MOST_NUMBERS = 3e7
# Nominal nanoseconds, which never come from the clock: for a term of a formula, a feature, and a round.
_PER_TERM = 2.0
_PER_FEATURE = 12.0
_PER_ROUND = 6000.0
# The steps of whole runs that are judged one by one.
_MOST_TIMES = 50
# One absurd end, such as a count that has wrapped, must not drown the rest in rounding.
_LARGEST_MOVE = 1e6


@dataclass(frozen=True, eq=False, kw_only=True)
class DrawnResiduals(StepResiduals):
    """Their rows are the change in each count, the spread of each, and then whether nothing changed.

    ``idle`` is how many of the ``judged`` steps had no change, and how many would be expected to.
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
    features = 2 * (reactions + species)
    per_event = _PER_TERM * (direct.terms + 8 * reactions + 3 * species + 20)
    return 1e-9 * (DRAWS * (1 + events) * per_event + (DRAWS + 1) * features * (_PER_FEATURE + features / 15))


def _names(species: list[str]) -> tuple[str, ...]:
    return (
        *(f"{kind} {name}" for kind in ("change in", "spread of the change in") for name in species),
        IDLE,
    )


def _respects(moves: Floats) -> Floats:
    """From moves by draw, species and step, to the values that ``_names`` lists."""
    is_idle = ~moves.any(axis=1, keepdims=True)
    return np.concatenate([moves, (moves - moves.mean(axis=0)) ** 2, is_idle], axis=1)


def _idle_steps(respects: Floats) -> Floats:
    """The solver's, and the mean number in a draw of ours."""
    return np.array([respects[0, -1].sum(), respects[1:, -1].sum() / DRAWS])


def _with_clock(scores: Floats) -> Floats:
    """By draw, reaction and step; and then their sum, which is the score of a factor on them all."""
    return np.concatenate([scores, scores.sum(axis=1, keepdims=True)], axis=1)


def _score_features(changes: Floats, expected: Floats, moves: Floats) -> Floats:
    """By draw, feature and step.

    In a short step, the last set is the score itself; in a long one, the first.
    """
    noise = changes.T**2 @ expected + 1e-12
    along = (expected * (changes @ (moves / noise))).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
    same = (changes[:, None] == changes).all(axis=2)
    matches = [(moves[:, change != 0] == change[change != 0, None]).all(axis=1) for change in changes]
    exactly = np.stack(matches, axis=1)
    shares = expected / (same @ expected + 1e-300)
    return np.concatenate([moves, moves**2 / (1 + noise), along, exactly * shares], axis=1)


def redrawn(direct: DirectMethod, steps: Steps, seconds: float, rng: np.random.Generator) -> DrawnResiduals:
    """Of the first steps, as many as those nominal seconds allow.

    The choice depends on each step's start alone, so it cannot favour any end.
    """
    reactions, species = direct.changes.shape
    names = _names(list(direct.network.species))
    width = 2 * (reactions + species)
    chunk_size = max(2000, _CHUNK // width)

    features = FeatureSums(width, reactions + 1)
    firings = np.zeros(reactions)
    idle = np.zeros(2)
    judged = 0
    spent = 0.0
    # The residuals and variances of each chunk, which stay 0 for a step that is left out.
    standings = []
    for first in range(0, min(len(steps), int(_MOST_NUMBERS / len(names))), chunk_size):
        if spent >= seconds:
            break
        chunk = steps[first : first + chunk_size]
        standings.append(np.zeros((2, len(names), len(chunk))))
        start = np.rint(np.nan_to_num(chunk.start)).clip(0)
        expected = direct.rates(start, chunk.time) * (chunk.later - chunk.time)
        events = expected.sum(axis=0)
        is_finite = np.isfinite(chunk.start + chunk.end).all(axis=0)
        used = np.flatnonzero(is_finite & (events <= MOST_EVENTS_IN_A_STEP))
        if not used.size:
            continue

        chunk = replace(chunk, start=start)[used]
        draws = direct.draws(chunk.start, chunk.time, chunk.later, DRAWS, rng)
        ends = np.concatenate([np.rint(chunk.end)[None], draws.ends])
        moves = (ends - chunk.start).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
        respects = _respects(moves)

        standings[-1][:, :, used] = standing_in_group(respects)
        features.add(_score_features(direct.changes, expected[:, used], moves), _with_clock(draws.scores))
        firings += draws.firings
        idle += _idle_steps(respects)
        judged += used.size
        rounds = (events[used].max() + 5) * len(direct.schedule) ** 0.5
        spent += np.sum(step_seconds(direct, events[used])) + 1e-9 * _PER_ROUND * rounds * (direct.terms + 10)
    values, variances = np.concatenate(standings, axis=2)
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


def _path_features(reference: ModelReference, paths: Floats, scores: Floats) -> FeatureSums:
    """Each species at each compared time, in the pilot's standard deviations, and the square of that."""
    centre = reference.pilot.mean(axis=1)[:, None]
    spread = reference.pilot.std(axis=1)[:, None] + 0.3
    z = ((paths[..., reference.compared] - centre) / spread).clip(-1e3, 1e3)
    z = z.swapaxes(2, 3).reshape(len(paths), -1, paths.shape[2])
    features = FeatureSums(2 * z.shape[1], len(reference.reactions) + 1)
    features.add(np.concatenate([z, z**2], axis=1), _with_clock(scores))
    return features


def against_runs(reference: ModelReference, batch: Batch, runs: Draws) -> list[DrawnResiduals]:
    """Of some of the steps one by one, and then of each trajectory's sums over all its steps."""
    species = list(reference.process.network.species)
    names = _names(species)
    steps = Steps.of(batch, batch.values[reference.counted])
    # These are by draw, species or respect, trajectory and time.
    paths = np.nan_to_num(np.concatenate([batch.grid[None], runs.ends])).clip(-1e15, 1e15)
    moves = np.diff(paths[:, reference.counted]).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
    draws, _, size, length = moves.shape
    respects = _respects(moves.reshape(draws, len(species), -1)).reshape(draws, len(names), size, length)

    # Whether a change follows on from the one before tests the order of three output times.
    centred = moves - moves.mean(axis=0)
    tendencies = (centred[..., 1:] * centred[..., :-1]).sum(axis=3)
    totals = respects.sum(axis=3)
    values, variances = standing_in_group(np.concatenate([totals, tendencies], axis=1))
    whole = DrawnResiduals(
        steps=replace(
            steps[::length], series=f"{batch.series}, summed", later=steps.later[length - 1 :: length]
        ),
        names=(*names, *(f"tendency of changes in {name} to continue" for name in species)),
        values=values,
        variances=variances,
        idle=_idle_steps(totals),
        judged=size * length,
        features=_path_features(reference, paths, runs.scores),
        firings=runs.firings,
    )

    chosen = np.unique(np.linspace(0, length - 1, _MOST_TIMES).round().astype(int))
    values, variances = standing_in_group(respects[..., chosen].reshape(draws, len(names), -1))
    one_by_one = replace(
        whole,
        steps=replace(steps[np.isin(steps.index, chosen)], index=np.tile(np.arange(chosen.size), size)),
        names=names,
        values=values,
        variances=variances,
        are_fresh=False,
        features=None,
    )
    return [one_by_one, whole]
