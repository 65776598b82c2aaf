"""What a fit returns."""

import math
from dataclasses import dataclass, field

import pandas as pd

from .._rates import Rates
from .._switch import Switch
from .control import ControlTest
from .goodness import Goodness
from .words import fit_lines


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


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of ``fit``. Rates are per the unit of time of the data.

    Attributes:
        switch: The ``Switch`` with the best rates.
        log_likelihood: The natural logarithm of the likelihood there.
        aic: Akaike's information criterion.
        level: The confidence level of the intervals.
        intervals: ``(low, high)`` for each fitted rate. An open end is 0 or infinity.
        profiles: A DataFrame of the profile likelihood for each fitted rate.
        converged: False if the search did not reach a maximum. Do not use the rates then.
        notes: What a reader of the result should know.
        control_test: The ``ControlTest``, or None if ``bootstrap`` was 0.
        observations: The numbers of ``dwells``, ``counts`` and ``plating`` rows used.
        fitted: The same in words.
        frame: The time between frames, or 0 for exact times.
        goodness: For each kind of data, Pearson's ``statistic``, ``df``, ``p_value`` and ``residuals``.
        product: The ``value``, ``low`` and ``high`` of ``k2 * k3_on``, if the data fix it but neither factor.
        caveat: Words that belong beside every interval, if any.
    """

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

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"observations": {}, "goodness": {}} | state)  # release 0.1 had neither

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

    def __repr__(self) -> str:
        title = f"Fit to {self.fitted}" if self.fitted else "Fit"
        ending = "converged" if self.converged else "DID NOT CONVERGE"
        return "\n".join([f"{title} ({ending})", *fit_lines(self, unit="")])
