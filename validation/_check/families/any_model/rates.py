"""Each rate or reaction, and the clock, tested by its score over every output step, or over every event.

The score over its information estimates a small relative error. A large one is found by repeating that with
the estimate in place, since what it leaves unexplained cannot be judged from the stated model.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ...experiments import Batch, DirectMethod, EventScores, StepResiduals, Steps
from ...statistics import Discrepancy, Scores
from ..apparent_rates import apparent_of, rate_finding
from ..case import Case, Scorer
from ..family import Family, Finding
from ..results import CLOCK, Evidence, Reason, Reference

_LARGEST_RATIO, _MOST_ROUNDS = 1e3, 6


@dataclass(frozen=True)
class _Effort:
    """A fit is repeated while its z times its step is above ``linear_below``, for that many ``suspects``.

    With less than the ``least_information``, nothing is said.
    """

    linear_below: float
    suspects: int
    least_information: float


# Scores that come from fresh draws are costly and have a noise of their own.
_EXACT, _DRAWN = _Effort(0.1, 99, 1e-9), _Effort(1.0, 4, 1.0)


@dataclass(frozen=True)
class _SuspectScore:
    """The score for one suspect."""

    total: float
    variance: float
    information: float

    @classmethod
    def of(cls, scores: Scores, r: int, effort: _Effort) -> "_SuspectScore":
        return cls(
            scores.total[r], scores.covariance[r, r] + effort.least_information, scores.predicted[r, r]
        )

    @property
    def z(self) -> float:
        return abs(self.total) / math.sqrt(self.variance)

    @property
    def step(self) -> float:
        return self.total / self.information

    def is_curved(self, effort: _Effort) -> bool:
        """Whether a straight line would err by more than the noise."""
        return self.z >= 3 and self.z * abs(self.step) >= effort.linear_below


def _rough_ratio(scorer: Scorer, moved: list[str]) -> float:
    """By the least error. Far from the truth, the scores' high powers can point the wrong way."""

    def error(log_ratio: float) -> float:
        return scorer.error(dict.fromkeys(moved, math.exp(log_ratio)))

    widest = math.log(_LARGEST_RATIO)
    places = np.linspace(-widest, widest, 7)
    best, gap = min(places, key=error), places[1] - places[0]
    bounds = max(-widest, best - gap), min(widest, best + gap)
    return math.exp(
        optimize.minimize_scalar(error, bounds=bounds, method="bounded", options={"xatol": 0.01}).x
    )


def _fitted(scorer: Scorer, stated: Scores, r: int, effort: _Effort, rounds: int) -> Evidence:
    """One rate alone, or the clock, which comes last, by Fisher's scoring."""
    moved, first = scorer.names[r : r + 1] or scorer.names, _SuspectScore.of(stated, r, effort)
    name = CLOCK if r == len(scorer.names) else f"{CLOCK} (reaction)" if moved == [CLOCK] else moved[0]
    found = Evidence(name, firings=float(np.append(scorer.firings, scorer.firings.sum())[r]))
    if first.information < effort.least_information:
        return found
    found = replace(found, score=first.total, score_variance=first.variance, information=first.information)
    ratio, scores, line = 1.0, stated, first
    for attempt in range(rounds):
        if not line.is_curved(effort):
            break
        if attempt == 0 and scorer.error and line.z > 15 and abs(line.step) > 0.1:
            ratio = _rough_ratio(scorer, moved)
        else:
            ratio = float(np.clip(ratio * (1 + line.step), ratio / 20, min(4 * ratio + 0.1, _LARGEST_RATIO)))
        line = _SuspectScore.of(scores := scorer.scores(dict.fromkeys(moved, ratio)), r, effort)
        if line.information < 1e-9:
            break
    # It may be that no value of this rate accounts for the score.
    fits = line.information >= 1e-9 and not (rounds and line.is_curved(effort))
    misfit, df = scores.misfit(r if fits else None)
    if fits:
        variance = ratio**2 * line.variance / line.information**2
        found = replace(found, ratio=ratio * (1 + line.step), ratio_variance=variance)
    return replace(found, misfit=misfit, df=df)


def evidence_from(scorer: Scorer, refits: bool = True) -> list[Evidence]:
    stated, effort = scorer.scores({}), _EXACT if scorer.error else _DRAWN
    z = np.abs(stated.total) / np.sqrt(np.diag(stated.covariance) + 1)
    suspects = [
        r for r in np.argsort(-z)[: effort.suspects] if refits and (scorer.error or z[r] > z.max() / 2)
    ]
    return [_fitted(scorer, stated, r, effort, _MOST_ROUNDS * (r in suspects)) for r in range(z.size)]


class RateScores(Family):
    checks = ("rates",)
    place = 50

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._scorer = case.scorer()

    def observe_steps(self, residuals: StepResiduals) -> None:
        self._scorer.add(residuals)

    def findings(self) -> Iterator[Finding]:
        case, scorer, reference = self.case, self._scorer, None
        if case.given and (events := case.given.events) and case.process().is_steady:
            process, reference = case.process(), Reference.EXACT
            counts = events.counts[[list(process.columns).index(name) for name in process.network.species]]
            steps = Steps.of(Batch(counts, events.time, events.index), counts)
            scorer = EventScores(
                DirectMethod.of(process, 0), steps, events.time_rounding, self._scorer.counts_firings
            )
            for name in scorer.impossible[:1]:
                fault = f"it has {name} where the rate of that is zero"
                yield Finding("rates", Discrepancy(scorer.steps, p_value=0.0), fault=fault, is_certain=True)
                return
        if scorer.steps and scorer.names:
            evidence = evidence_from(scorer, refits=not case.is_trial)
            finding = rate_finding("rates", apparent_of(evidence), scorer.steps, case.alpha)
            yield replace(finding, evidence=tuple(evidence), reference=reference)
        elif scorer.names:
            yield Finding("rates", Discrepancy(0), doubt=Reason.NO_STEPS)
