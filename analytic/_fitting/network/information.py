"""Fisher's information in one cell: the mean square of the slopes of its log-likelihood.

Exact counts are summed over all their values. With noise, the mean is over simulated cells, and is good to
about 2%. The slopes are central differences on one set of states.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._inference import Values
from ..._master import History, Tunable, nudged
from ..._rates import Floats
from .cells import Effort
from .observation import Observation
from .snapshots import Snapshots

_SIMULATED, _RAREST = 10_000, 1e-10
# Without steps and with.
_NUDGES = (1e-5, 2e-3)


def information_in_one_cell(
    model: Tunable,
    observations: Sequence[Observation],
    history: History,
    time: float,
    values: Values,
    effort: Effort,
) -> Floats:
    """On the logarithms of all the ``values``."""
    unseen = np.full((1, len(observations)), np.nan)
    cells = Snapshots(model, observations, history, np.array([time]), unseen, np.ones(1), np.zeros(1))
    found = cells.evaluate(values, effort)
    if any(observation.noise for observation in observations):
        classes = found.result.expected([0])[0].clip(0)
        rng = np.random.default_rng(0)
        # Classes are taken evenly from their distribution, which leaves only the noise to chance.
        drawn = np.searchsorted(classes.cumsum(), (np.arange(_SIMULATED) + 0.5) / _SIMULATED * classes.sum())
        seen = np.column_stack([own.drawn(drawn, rng) for own in found.instrument.readings(found.constants)])
        weight = np.full(_SIMULATED, 1 / _SIMULATED)
    else:
        chances = found.result.expected([0])[0]
        seen = np.column_stack([own.arguments[0] for own in found.instrument.readings(found.constants)])
        seen, weight = seen[chances > _RAREST], chances[chances > _RAREST]
    rows = np.zeros(weight.size)
    cells = replace(cells, time=rows + time, seen=seen, weight=weight, label=rows).tallied()
    nudge, slopes = _NUDGES[cells.evaluate(values, effort).solution.has_steps], []
    for name in values:
        lower, higher = (cells.once(own, effort).logs for own in nudged(values, name, nudge))
        with np.errstate(invalid="ignore"):
            slopes.append(np.nan_to_num((higher - lower) / (2 * nudge), posinf=0, neginf=0))
    return (np.array(slopes) * cells.weight) @ np.transpose(slopes)
