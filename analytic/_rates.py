"""The six rates, and checks of the arguments that every calculation shares."""

import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, SupportsInt, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ._errors import AnalyticError

Floats = NDArray[np.float64]
# A float for one argument, and an array for several, as NumPy's functions return.
Values: TypeAlias = Any
Integers = NDArray[np.int64]
Indices = NDArray[np.int32]
Flags = NDArray[np.bool_]
# Real or complex.
Numbers = NDArray[Any]
# A row for each state of a network, and a column for each species.
StateCounts = NDArray[np.int32]
# A seed or either kind of NumPy generator, as in SciPy.
Seed: TypeAlias = "int | np.random.Generator | np.random.RandomState | None"

# Products and ratios of two rates must stay inside the range of a double.
SMALLEST_RATE = 1e-100
LARGEST_RATE = 1e100


class Rates(NamedTuple):
    k1: float
    k2: float
    k3_on: float
    k3_off: float
    k4_on: float
    k4_off: float

    @property
    def is_poissonian(self) -> bool:
        """Whether the switch flips at constant rates, whatever the count of R1."""
        return not (self.k3_on or self.k3_off)

    def leaving(self, state: str) -> tuple[float, float, float]:
        """Production, catalysed flip rate and spontaneous flip rate in ``state``."""
        if state == "on":
            return self.k2, self.k3_on, self.k4_on
        return 0.0, self.k3_off, self.k4_off


def _as_float(value: object) -> float | None:
    """None unless it is a number. A flag is not one."""
    if isinstance(value, bool) or not isinstance(value, float | int | Real | Decimal):
        return None
    try:
        return float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.inf


def checked_number(name: str, value: object) -> float:
    """Of either sign, and perhaps infinite."""
    number = _as_float(value)
    if number is None or math.isnan(number):
        raise AnalyticError(f"{name} must be a number, not {value!r}")
    return number


def checked_finite(name: str, value: object) -> float:
    number = _as_float(value)
    if number is None or not math.isfinite(number):
        raise AnalyticError(f"{name} must be a finite number, not {value!r}")
    return number


def non_negative(name: str, value: object) -> float:
    number = _as_float(value)
    if number is None:
        raise AnalyticError(f"{name} must be a number, not {value!r}")
    if not 0 <= number < math.inf:
        raise AnalyticError(f"{name} must be finite and not negative, not {number}")
    return number + 0.0  # which turns -0.0 into 0.0


def checked_rate(name: str, value: object) -> float:
    if (type(value) is float or type(value) is int) and (
        value == 0 or SMALLEST_RATE <= value <= LARGEST_RATE
    ):
        return value + 0.0  # the full check would take a third of the time of a small steady state
    rate = non_negative(name, value)
    if rate and not SMALLEST_RATE <= rate <= LARGEST_RATE:
        raise AnalyticError(
            f"{name} must be 0 or between {SMALLEST_RATE:g} and {LARGEST_RATE:g}, not {rate:g}"
        )
    return rate


def checked_rates(given: Mapping[str, object]) -> dict[str, float]:
    """Some of the rates, by name, with ``k4`` spelt out as both."""
    for name in given:
        if name != "k4" and name not in Rates._fields:
            raise AnalyticError(
                f"{name!r} is not a rate; the rates are {', '.join(Rates._fields)}, or k4 for both"
            )
    rates = {name: checked_rate(name, value) for name, value in given.items()}
    if "k4" in rates:
        if "k4_on" in rates or "k4_off" in rates:
            raise AnalyticError("k4 sets both k4_on and k4_off, so they cannot be given as well")
        rates["k4_on"] = rates["k4_off"] = rates.pop("k4")
    return rates


def checked_count(name: str, value: object) -> int:
    """A whole number of any type, such as ``1e4`` or ``np.int64(4)``."""
    if not non_negative(name, value).is_integer():
        raise AnalyticError(f"{name} must be a whole number, not {value}")
    # Not from the float, which would round a large seed.
    return int(cast(SupportsInt, value))


def checked_times(t: object) -> Floats:
    try:
        times = np.asarray(t, dtype=float)
    except ValueError:
        raise AnalyticError(f"t must be a number or an array of numbers, not {t!r}") from None
    if not (np.isfinite(times) & (times >= 0)).all():
        raise AnalyticError("t must be finite and not negative")
    return times


def checked_choice(name: str, value: object, *choices: str) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise AnalyticError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
    return value.lower()


def checked_state(value: object) -> str:
    return checked_choice("state", value, "on", "off")


def exponential_draws(size: int | tuple[int, ...] | None, random_state: Seed) -> Floats:
    """With a mean of 1."""
    if not isinstance(random_state, np.random.RandomState):
        random_state = np.random.default_rng(random_state)
    return np.asarray(random_state.standard_exponential(size))
