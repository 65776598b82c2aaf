"""What every kind of data offers. Each has a file of its own, with its likelihood and its simulation."""

import math
from typing import Protocol

import numpy as np

from .._rates import Floats, Rates
from .goodness import Goodness
from .instrument import Held, Setting


class Data(Protocol):
    @property
    def kind(self) -> str: ...

    @property
    def times(self) -> Floats:
        """Times that set the scale of the rates."""

    @property
    def settings(self) -> dict[str, Setting]:
        """What its likelihood depends on besides the rates. Their values are ``held``."""

    def log_likelihood(self, rates: Rates, held: Held) -> float: ...

    def resample(self, rates: Rates, held: Held, rng: np.random.Generator) -> "Data":
        """Other data of the same design. The rates need only be those of a Poissonian switch."""

    def goodness(self, rates: Rates, held: Held, fitted: int) -> Goodness: ...


def log_likelihood(data: list[Data], rates: Rates, held: Held) -> float:
    total = sum(part.log_likelihood(rates, held) for part in data)
    return -math.inf if math.isnan(total) else total
