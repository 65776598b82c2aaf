"""What every kind of data offers. Each kind has a file of its own, with its likelihood and its simulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self, TypeVar

import numpy as np

from ..._inference import Goodness, Values
from ..._rates import Floats, Rates

# Checks of the data give the same result whatever the fit's seed.
CHECKS_SEED = 0
# Enough for a standard deviation that is good to about 13%.
_SIMULATIONS = 30


class Data(ABC):
    """``values`` holds the settings, such as a reporter's decay, each as the number that is searched."""

    # Its name in a fit's ``goodness``.
    kind: ClassVar[str]

    @abstractmethod
    def log_likelihood(self, rates: Rates, values: Values) -> float: ...

    @abstractmethod
    def resample(self, rates: Rates, values: Values, rng: np.random.Generator) -> Self:
        """Other data of the same design. The rates need only be those of a Poissonian switch."""

    @abstractmethod
    def goodness(self, rates: Rates, values: Values, fitted: int) -> Goodness:
        """``fitted`` is the number of parameters that were fitted to these data."""

    @abstractmethod
    def summary(self) -> tuple[dict[str, int], str]:
        """How much of it there is, in numbers and in words."""


Kind = TypeVar("Kind", bound=Data)


def z_scores(statistic: Callable[[Kind], Floats], data: Kind, rates: Rates, values: Values) -> Floats:
    """The standard deviations by which a statistic exceeds its values for a simulated Poissonian switch."""
    rng = np.random.default_rng(CHECKS_SEED)
    simulated = np.array([statistic(data.resample(rates, values, rng)) for _ in range(_SIMULATIONS)])
    spread = simulated.std(axis=0, ddof=1)
    return (statistic(data) - simulated.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
