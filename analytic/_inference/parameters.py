"""A parameter as it is searched, and as it is reported."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

# Parameters by name, each as the positive number that is searched.
Values = Mapping[str, float]


@dataclass(frozen=True)
class Parameter:
    """The search works on logarithms, so ``start`` and ``limits`` are positive.

    One that can have either sign has a ``scale``, and is searched as ``exp((value - centre) / scale)``.
    """

    start: float
    limits: tuple[float, float]
    scale: float = 0.0
    centre: float = 0.0

    def value(self, searched: float) -> float:
        if not self.scale:
            return searched
        return self.centre + self.scale * math.log(searched) if searched else -math.inf

    def searched(self, value: float) -> float:
        return math.exp(min(max((value - self.centre) / self.scale, -700), 700)) if self.scale else value


@dataclass(frozen=True)
class Estimate:
    """A value with its interval. Both ends are at the value if it was fixed."""

    value: float
    low: float
    high: float


def status_of(low: float, high: float, lowest: float = 0.0) -> str:
    if high < math.inf:
        return "identified" if low > lowest else "upper bound"
    return "lower bound" if low > lowest else "not identified"


def unlabelled(name: str) -> str:
    """The parameter itself, if the name is that of its value for one label, such as ``kon[wild]``."""
    return name.partition("[")[0]
