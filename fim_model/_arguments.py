"""Checks of the arguments that users pass in.

Commands use these before they need NumPy or GillesPy2, so neither is imported with this module.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, SupportsInt, cast

from ._errors import FimModelError

if TYPE_CHECKING:
    import gillespy2
    import numpy as np

RATE_NAMES = ("k1", "k2", "k3_on", "k3_off", "k4_on", "k4_off")
K4_TWICE = "k4 sets both k4_on and k4_off, so they cannot be given as well"

# Half the range of a 64-bit integer: a kernel returns for a check long before it could cross the other half.
LARGEST_COUNT = 2**62


def finite(name: str, value: object, *, signed: bool = False) -> float:
    """The value as a float. It may be negative only if ``signed``, and -0.0 becomes 0.0."""
    if isinstance(value, (float, int, Real, Decimal)) and not isinstance(value, bool):
        try:
            if math.isfinite(value) and (signed or float(value) >= 0):
                return float(value) + 0.0
        except OverflowError:
            pass  # an integer beyond the range of floats
    raise FimModelError(f"{name} must be a finite{'' if signed else ', non-negative'} number, not {value!r}")


def whole(name: str, value: object, least: int = 0, most: float = LARGEST_COUNT) -> int:
    """The value as an int. It may be given as any number that is whole, such as ``1e4``."""
    is_integer = isinstance(value, (int, Integral)) and not isinstance(value, bool)
    is_whole = is_integer or finite(name, value, signed=True).is_integer()
    number = int(cast(SupportsInt, value))
    if not is_whole or number < least:
        raise FimModelError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if number > most:
        limit = f"{most:,.0f}" if most < 1e9 else f"{most:.3g}"
        raise FimModelError(f"{name} must be at most {limit}, not {value!r}")
    return number


def as_array(name: str, values: object) -> np.ndarray:
    import numpy as np

    try:
        return np.asarray(values)
    except ValueError:
        raise FimModelError(f"{name} must be a number or a plain list of them, not {values!r:.80}") from None


def with_k4_spelt_out(given: Mapping[str, Any]) -> dict[str, Any]:
    values = dict(given)
    if "k4" in values:
        if "k4_on" in values or "k4_off" in values:
            raise FimModelError(K4_TWICE)
        values["k4_on"] = values["k4_off"] = finite("k4", values.pop("k4"))
    return values


def variables_for(model: gillespy2.Model, variables: Any) -> Any:
    """``k4`` stands for both rates in a model that has them, unless it has its own use for the name."""
    names = {*model.listOfParameters, *model.listOfSpecies}
    if isinstance(variables, Mapping) and names & {"k4", "k4_on", "k4_off"} == {"k4_on", "k4_off"}:
        return with_k4_spelt_out(variables)
    return variables


def state_name(value: object) -> str:
    if not isinstance(value, str) or value.lower() not in ("on", "off"):
        raise FimModelError(f"state must be 'on' or 'off', not {value!r}")
    return value.lower()


def either_name(trajectories: Any, number_of_trajectories: Any) -> Any:
    """The second is GillesPy2's name for the first."""
    if trajectories is not None and number_of_trajectories is not None:
        raise FimModelError("trajectories and number_of_trajectories mean the same, so give only one")
    return number_of_trajectories if trajectories is None else trajectories
