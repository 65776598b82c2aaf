"""What any fit says of itself: the answer, a table of its parameters, and then the details."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from .goodness import Goodness

_RIVAL = "Warning: the likelihood has another maximum that fits about as well"
_NOT_LOOKED_AT = (
    "Not looked at: other models that might fit as well, any maximum of the likelihood that the search did "
    "not find, and whatever the data do not show."
)


class ParameterRow(NamedTuple):
    """One parameter as it is printed. One that the data do not pin down has no estimate."""

    name: str
    estimate: str
    interval: str
    meaning: str


class FitSummary(NamedTuple):
    """The first of the ``rows`` is the table's heading."""

    answer: list[str]
    rows: list[ParameterRow]
    details: list[str]

    def lines(self) -> list[str]:
        return [*self.answer, "", *table_lines(self.rows), "", *self.details]


class AnyFit(Protocol):
    """What the switch's fit and a model's have in common."""

    @property
    def log_likelihood(self) -> float: ...
    @property
    def aic(self) -> float: ...
    @property
    def goodness(self) -> Mapping[str, Goodness]: ...
    @property
    def assumptions(self) -> tuple[str, ...]: ...
    @property
    def notes(self) -> tuple[str, ...]: ...


def interval_in_words(low: float, high: float, lowest: float = 0.0) -> str:
    if high < math.inf:
        return f"{low:.4g} to {high:.4g}" if low > lowest else f"below {high:.4g}"
    return f"above {low:.4g}" if low > lowest else "not identified"


def table_lines(rows: list[ParameterRow]) -> list[str]:
    name_width = max(12, *(len(row.name) + 2 for row in rows))
    interval_width = max(len(row.interval) + 2 for row in rows)
    return [
        f"{row.name:<{name_width}}{row.estimate:<11} {row.interval:<{interval_width}}{row.meaning}"
        for row in rows
    ]


def warnings_among(notes: Iterable[str]) -> list[str]:
    """The notes that say that the answer cannot be trusted, and so come before it."""
    return [note for note in notes if note.startswith(("Warning", "The fit did not converge"))]


def rival_in_words(values: Mapping[str, float], shortfall: float) -> str:
    """Its log-likelihood is below the best by the ``shortfall``."""
    listed = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
    return (
        f"{_RIVAL}, at {listed} (log-likelihood lower by {abs(shortfall):.2f}). These data cannot choose "
        "between the two. Any interval covers both, with the values between them, which fit less well."
    )


def has_rival(fit: AnyFit) -> bool:
    return any(note.startswith(_RIVAL) for note in fit.notes)


def _test_in_words(test: Goodness) -> str:
    if math.isnan(test.p_value):
        return test.where or "too few to test"
    return f"p = {test.p_value:.2g} over {len(test.residuals):,} bins"


def details_of(fit: AnyFit, more_statistics: str = "") -> list[str]:
    """What was assumed, the other notes, the statistics, and what was not looked at."""
    lines = [f"Assumed: {'; '.join(fit.assumptions)}."] if fit.assumptions else []
    lines += [note for note in fit.notes if note not in warnings_among(fit.notes)]
    if fit.goodness:
        tests = "; ".join(f"{kind}, {_test_in_words(test)}" for kind, test in fit.goodness.items())
        lines.append(f"Goodness of fit: {tests}.")
    statistics = f"Log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}. {more_statistics}"
    return [*lines, statistics.strip(), _NOT_LOOKED_AT]
