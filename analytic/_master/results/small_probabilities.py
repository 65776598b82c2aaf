"""Whether a small probability can be believed, beside what was lost in finding it."""

import warnings

from ..time import LOWEST_FLOOR

# A probability is taken as right if it is this many times what may have been lost.
RESOLVED = 1e7
# If no more can be done, a probability gets a warning when it may be off by this share of itself.
_WORTH_A_WARNING = 1e-6
# With nothing found yet, the next try at a small probability may lose this, or the last one's loss squared.
_FIRST_FLOOR = 1e-40


def next_floor(probability: float, lost: float) -> float | None:
    """What may be lost in another try at it. None if it is resolved, or too small to hold."""
    if probability >= RESOLVED * lost or lost <= 10 * LOWEST_FLOOR:
        return None
    return max(probability / RESOLVED / 10, min(_FIRST_FLOOR, lost**2), LOWEST_FLOOR)


def warn_if_unresolved(probability: float, lost: float) -> None:
    if lost > _WORTH_A_WARNING * probability:
        warnings.warn(
            "it cannot be followed further into the tails, so this probability is known only to lie between "
            f"{probability:.3g} and {probability + lost:.3g}",
            stacklevel=4,
        )
