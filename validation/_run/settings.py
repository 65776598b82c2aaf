"""Checking a run's settings, and recording them with the versions that ran it."""

import hashlib
import math
from numbers import Integral, Real

import pandas as pd

from .._errors import InputError

ALPHA = 0.01


def whole(name: str, value: object, least: int, most: float) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limit = f"from {least} to {most:,}" if most < math.inf else f"of at least {least}"
        raise InputError(f"{name} must be a whole number {limit}, not {value!r}")
    return int(value)


def state_limit(max_states: object, model: object) -> int | None:
    if max_states is not None and model is None:
        raise InputError("max_states limits the exact solution of a model, and there is none")
    return None if max_states is None else whole("max_states", max_states, 1, 10**9)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def positive(name: str, value: object, below: float) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < below):
        raise InputError(f"{name} must be above 0 and below {below}, not {value!r}")
    return float(value)


def grid_digest(grid: pd.DataFrame) -> str:
    return digest(grid.to_csv(lineterminator="\n"))
