"""All that one call to an equation depends on."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._rates import Floats, StateCounts
from ..network import Timeline
from ..results import NetworkDistribution, Sensitivities
from ..time import NUDGE, Evolution, Limits, Start, Variations


@dataclass(eq=False)
class SharedStates:
    """Those that have been enough for a family of equations: at finite times, and in the steady state."""

    transient: StateCounts | None = None
    steady: StateCounts | None = None


@dataclass(frozen=True, eq=False)
class Question:
    """``twins`` gives the timelines that are a nudge either side in one of the ``varied`` parameters."""

    timeline: Timeline
    start: Start
    limits: Limits
    twins: Callable[[str, float], list[Timeline]]
    varied: Sequence[str] = ()
    shared: SharedStates | None = None

    def begin(self, nudge: float = NUDGE, more: StateCounts | None = None) -> Evolution:
        variations = Variations({name: self.twins(name, nudge) for name in self.varied}, nudge)
        return Evolution(self.timeline, self.start, self.limits, variations, more)

    def down_to(self, floor: float) -> "Question":
        """For another try at a small probability."""
        limits = replace(self.limits.down_to(floor), grows=True, drops_states=True)
        return replace(self, limits=limits, varied=(), shared=None)


def with_slopes(
    law: NetworkDistribution, counts: StateCounts, slopes: Floats, evolution: Evolution
) -> Sensitivities:
    """The ``slopes`` of the probabilities of those states, with those of whatever is derived from them."""
    variations = evolution.variations
    direct: dict[str, list[Floats]] = {}
    for twins in variations.twins.values():
        for name in twins.lower.derived:
            (lower,) = twins.lower.evaluate([twins.lower.derived[name]], counts, law.time)
            (higher,) = twins.higher.evaluate([twins.higher.derived[name]], counts, law.time)
            direct.setdefault(name, []).append((higher - lower) / (2 * variations.nudge))
    return Sensitivities(
        law, variations.names, slopes, {name: np.array(rows) for name, rows in direct.items()}
    )


def warn_of_doubts(subject: str, doubts: Iterable[str]) -> None:
    for doubt in doubts:
        warnings.warn(f"{subject} is in doubt: {doubt}", stacklevel=3)
