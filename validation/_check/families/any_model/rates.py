"""Each rate or reaction, and the clock, tested by its score over every output step, or over every event.

The score over its information estimates a small relative error. A large one is found by repeating that with
the estimate in place, since what it leaves unexplained cannot be judged from the stated model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ...._inputs import Trajectories
from ...experiments import Batch, DirectMethod, DrawnScores, EventScores, StepResiduals, Steps, SwitchScores
from ...statistics import Discrepancy, Scores
from ..apparent_rates import apparent_of, rate_finding
from ..case import Case
from ..family import Family, Finding
from ..results import CLOCK, Evidence, Reason, Reference

# Each has the score of every rate that its ``names`` lists, and then of the clock. An exact one also has an
# ``error``, which is quick to work out and is least near the true factors.
ExactScorer = SwitchScores | EventScores
Scorer = ExactScorer | DrawnScores

# A rate is sought within this factor of the stated one, in at most this many rounds.
_LARGEST_RATIO = 1e3
_MOST_ROUNDS = 6
# Less information than this is only rounding.
_NO_INFORMATION = 1e-9
# With a score and a relative step above these, the rate is too far out to start from a small step.
_FAR_OUT_Z = 15
_FAR_OUT_STEP = 0.1


@dataclass(frozen=True)
class _Effort:
    """A fit is repeated while its z times its step is above ``linear_below``, for that many ``suspects``.

    With less than the ``least_information``, nothing is said.
    """

    linear_below: float
    suspects: int
    least_information: float


_EXACT = _Effort(linear_below=0.1, suspects=99, least_information=_NO_INFORMATION)
# Scores that come from fresh draws are costly and have a noise of their own.
_DRAWN = _Effort(linear_below=1.0, suspects=4, least_information=1.0)


class _SuspectScore:
    """The score of rate number ``r``. Its ``step`` is the relative error that a straight line gives."""

    def __init__(self, scores: Scores, r: int, effort: _Effort) -> None:
        self.total = scores.total[r]
        self.variance = scores.covariance[r, r] + effort.least_information
        self.information = scores.predicted[r, r]
        self._effort = effort

    @property
    def z(self) -> float:
        return abs(self.total) / math.sqrt(self.variance)

    @property
    def step(self) -> float:
        return self.total / self.information

    @property
    def is_curved(self) -> bool:
        """Whether a straight line would err by more than the noise."""
        return self.z >= 3 and self.z * abs(self.step) >= self._effort.linear_below


def _rough_ratio(scorer: ExactScorer, moved: list[str]) -> float:
    """By the least error. Far from the truth, the scores' high powers can point the wrong way."""

    def error(log_ratio: float) -> float:
        return scorer.error(dict.fromkeys(moved, math.exp(log_ratio)))

    widest = math.log(_LARGEST_RATIO)
    places = np.linspace(-widest, widest, 7)
    gap = places[1] - places[0]
    best = min(places, key=error)
    bounds = (max(-widest, best - gap), min(widest, best + gap))
    return math.exp(
        optimize.minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 0.01}).x
    )


def _fitted(scorer: Scorer, scores: Scores, r: int, effort: _Effort, rounds: int) -> Evidence:
    """One rate alone, or the clock, which comes last, by Fisher's scoring from the stated ``scores``."""
    if r == len(scorer.names):
        moved = scorer.names
        evidence = Evidence(CLOCK, firings=float(scorer.firings.sum()))
    else:
        moved = [scorer.names[r]]
        name = f"{CLOCK} (reaction)" if moved == [CLOCK] else moved[0]
        evidence = Evidence(name, firings=float(scorer.firings[r]))
    score = _SuspectScore(scores, r, effort)
    if score.information < effort.least_information:
        return evidence
    evidence = replace(
        evidence, score=score.total, score_variance=score.variance, information=score.information
    )

    ratio = 1.0
    for attempt in range(rounds):
        if score.information < _NO_INFORMATION or not score.is_curved:
            break
        is_far_out = attempt == 0 and score.z > _FAR_OUT_Z and abs(score.step) > _FAR_OUT_STEP
        if is_far_out and isinstance(scorer, ExactScorer):
            ratio = _rough_ratio(scorer, moved)
        else:
            # One step of scoring can overshoot far, so it is kept near the last estimate.
            lowest = ratio / 20
            highest = min(4 * ratio + 0.1, _LARGEST_RATIO)
            ratio = float(np.clip(ratio * (1 + score.step), lowest, highest))
        scores = scorer.scores(dict.fromkeys(moved, ratio))
        score = _SuspectScore(scores, r, effort)

    # It may be that no value of this rate accounts for the score.
    fits = score.information >= _NO_INFORMATION and not (rounds and score.is_curved)
    misfit, df = scores.misfit(r if fits else None)
    if fits:
        variance = ratio**2 * score.variance / score.information**2
        evidence = replace(evidence, ratio=ratio * (1 + score.step), ratio_variance=variance)
    return replace(evidence, misfit=misfit, df=df)


def _evidence_from(scorer: Scorer, refits: bool) -> list[Evidence]:
    is_exact = isinstance(scorer, ExactScorer)
    effort = _EXACT if is_exact else _DRAWN
    stated = scorer.scores({})
    z = np.abs(stated.total) / np.sqrt(np.diag(stated.covariance) + 1)
    loudest = np.argsort(-z)[: effort.suspects]
    refitted = [r for r in loudest if refits and (is_exact or z[r] > z.max() / 2)]
    return [_fitted(scorer, stated, r, effort, _MOST_ROUNDS if r in refitted else 0) for r in range(z.size)]


class RateScores(Family):
    checks = ("rates",)
    place = 50

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._scorer = case.scorer()

    def observe_steps(self, residuals: StepResiduals) -> None:
        self._scorer.add(residuals)

    def _from_scores(self, scorer: Scorer, reference: Reference | None = None) -> Iterator[Finding]:
        """There is no row if the model has no reactions."""
        if scorer.names and scorer.steps:
            evidence = _evidence_from(scorer, refits=not self.case.is_trial)
            finding = rate_finding("rates", apparent_of(evidence), scorer.steps, self.case.alpha)
            yield replace(finding, evidence=tuple(evidence), reference=reference)
        elif scorer.names:
            yield Finding("rates", doubt=Reason.NO_STEPS)

    def _from_events(self, events: Trajectories) -> Iterator[Finding]:
        process = self.case.process()
        counts = events.counts[[list(process.columns).index(name) for name in process.network.species]]
        steps = Steps.of(Batch(counts, events.time, events.index), counts)
        scorer = EventScores(
            DirectMethod.of(process, 0), steps, events.time_rounding, self._scorer.counts_firings
        )
        if scorer.impossible:
            fault = f"it has {scorer.impossible[0]} where the rate of that is zero"
            yield Finding("rates", Discrepancy(scorer.steps, p_value=0.0), fault=fault, is_certain=True)
        else:
            yield from self._from_scores(scorer, Reference.EXACT)

    def findings(self) -> Iterator[Finding]:
        given = self.case.given
        if given and given.events and self.case.process().is_steady:
            return self._from_events(given.events)
        return self._from_scores(self._scorer)
