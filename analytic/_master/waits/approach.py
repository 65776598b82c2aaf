"""A network on its way to a target."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..time import Evolution, Limits


@dataclass(frozen=True, eq=False)
class Approach:
    """``evolution`` gives one at time 0, within any limits, in which the target absorbs."""

    evolution: Callable[[Limits], Evolution]
    limits: Limits
    has_endless_events: Callable[[], bool]

    def begin(self) -> Evolution:
        return self.evolution(self.limits)

    def within(self, limits: Limits) -> "Approach":
        return replace(self, limits=limits)

    def down_to(self, floor: float) -> "Approach":
        """For another try at a small probability."""
        return self.within(self.limits.down_to(floor))
