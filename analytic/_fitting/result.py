"""What a fit returns."""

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


@dataclass(frozen=True, eq=False)
class Fit:
    """``intervals`` and ``profiles`` cover the fitted rates. An open end of an interval is 0 or infinity.

    ``observations`` counts the dwells, cells and plating rows that were used, and ``fitted`` says so in
    words. ``frame`` is the time between frames, or 0 for exact times. ``product`` is given where the data fix
    ``k2 * k3_on`` but neither factor. ``caveat`` belongs beside every interval.
    """

    switch: Switch
    log_likelihood: float
    aic: float
    level: float
    intervals: dict[str, tuple[float, float]]
    profiles: dict[str, pd.DataFrame] = field(repr=False)
    converged: bool
    notes: tuple[str, ...]
    control_test: ControlTest | None
    observations: dict[str, int] = field(default_factory=dict)
    fitted: str = ""
    frame: float = 0.0
    goodness: dict[str, Goodness] = field(default_factory=dict, repr=False)
    product: Product | None = None
    caveat: str = ""

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"observations": {}, "goodness": {}} | state)  # release 0.1 had neither

    @property
    def rates(self) -> dict[str, float]:
        return self.switch.rates

    @property
    def status(self) -> dict[str, str]:
        """For each rate: "fixed", "identified", "lower bound", "upper bound" or "not identified"."""
        return {
            name: status_of(*self.intervals[name]) if name in self.intervals else "fixed"
            for name in Rates._fields
        }
