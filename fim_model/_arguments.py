"""Checks of the numbers that users pass in."""

import math
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

RATE_NAMES = ("k1", "k2", "k3_on", "k3_off", "k4_on", "k4_off")

# Half the range of a 64-bit integer: a kernel returns for a check long before it could cross the other half.
LARGEST_COUNT = 2**62


def finite(name: str, value: Any, *, signed: bool = False) -> float:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            if math.isfinite(value) and (signed or float(value) >= 0):
                return float(value) + 0.0
        except OverflowError:
            pass
    raise ValueError(f"{name} must be a finite{'' if signed else ', non-negative'} number, not {value!r}")


def whole(name: str, value: Any, least: int = 0, most: float = LARGEST_COUNT) -> int:
    is_integer = isinstance(value, Integral) and not isinstance(value, bool)
    if not (is_integer or finite(name, value, signed=True).is_integer()) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:.3g}, not {value!r}")
    return int(value)


def state_name(value: Any) -> str:
    if not isinstance(value, str) or value.lower() not in ("on", "off"):
        raise ValueError(f"state must be 'on' or 'off', not {value!r}")
    return value.lower()
