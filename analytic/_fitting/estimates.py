"""The numbers that a fit finds."""

import math
from dataclasses import dataclass, field

import pandas as pd

from .._rates import Rates
from .._switch import Switch
from .control import ControlTest
from .goodness import Goodness


def status_of(low: float, high: float) -> str:
    if high < math.inf:
        return "identified" if low > 0 else "upper bound"
    return "lower bound" if low > 0 else "not identified"


@dataclass(frozen=True)
class Product:
    """``k2 * k3_on``, with its interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Fitted:
    """Something besides the rates, with its interval; or with both ends at its value if it was fixed."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The fields of a ``Fit``, which says what they mean."""

    switch: Switch
    log_likelihood: float
    aic: float
    level: float
    intervals: dict[str, tuple[float, float]]
    profiles: dict[str, pd.DataFrame]
    converged: bool
    notes: tuple[str, ...]
    control_test: ControlTest | None
    observations: dict[str, int] = field(default_factory=dict)
    fitted: str = ""
    frame: float = 0.0
    goodness: dict[str, Goodness] = field(default_factory=dict)
    product: Product | None = None
    caveat: str = ""
    answer: dict[str, float] = field(default_factory=dict)
    instrument: dict[str, Fitted] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    frames: pd.DataFrame | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(
            {"observations": {}, "goodness": {}, "answer": {}, "instrument": {}} | state
        )  # of earlier releases

    @property
    def rates(self) -> dict[str, float]:
        """The six best rates by name, per unit of time.

        Read ``status`` first: a rate that is not identified is only one of many that fit about as well.
        """
        return self.switch.rates

    @property
    def status(self) -> dict[str, str]:
        """For each rate: "fixed", "identified", "lower bound", "upper bound" or "not identified"."""
        return {
            name: status_of(*self.intervals[name]) if name in self.intervals else "fixed"
            for name in Rates._fields
        }
