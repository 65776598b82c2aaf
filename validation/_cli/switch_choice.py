"""The switch that a command works on: rates from its flags, or a model file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .._errors import InputError
from .._model_file import ModelFile

if TYPE_CHECKING:
    import gillespy2

_REQUIRED = ("k1", "k2", "k3_on", "k4_on", "k4_off")
# GillesPy2 checks a timespan, and a model file holds it, as a list of Python numbers.
_BYTES_PER_TIME = 100
_RATE_FLAGS = ("k1", "k2", "k3_on", "k3_off", "k4_on", "k4_off", "k4")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class SwitchChoice:
    """``rates`` is empty if a model ``file`` takes their place."""

    rates: dict[str, float]
    file: ModelFile | None
    state: str | None
    n: int | None
    copies: int | None = None

    @classmethod
    def of(cls, arguments: Mapping[str, Any], missing: float | None = None) -> "SwitchChoice":
        """From a command's arguments, by name. A rate with no flag is an error, or takes ``missing``."""
        given = [name for name in (*_RATE_FLAGS, "state", "n", "copies") if arguments.get(name) is not None]
        if file := ModelFile.from_flags(arguments):
            if given:
                raise InputError(
                    f"{flag_of(given[0])} cannot go with --model, because the file has its own rates and "
                    "start"
                )
            return cls({}, file, None, None)
        rates = {name: arguments[name] for name in given if name in _RATE_FLAGS}
        if "k4" in rates:
            if "k4_on" in rates or "k4_off" in rates:
                raise InputError("--k4 sets both --k4-on and --k4-off, so they cannot be given as well")
            rates["k4_on"] = rates["k4_off"] = rates.pop("k4")
        if missing is not None:
            rates = dict.fromkeys(_REQUIRED, missing) | rates
        if absent := [name for name in _REQUIRED if name not in rates]:
            raise InputError(
                f"the switch needs all its rates: give {', '.join(map(flag_of, absent))}, or --model FILE"
            )
        return cls(rates, None, arguments.get("state"), arguments.get("n"), arguments.get("copies"))

    def model(self) -> "gillespy2.Model":
        import fim_model

        if self.file is not None:
            return self.file.load()
        state = "off" if self.state is None else self.state
        return fim_model.FimSwitch(**self.rates, state=state, n=self.n or 0, copies=self.copies or 1)


def check_end(end: float | None) -> None:
    if end is not None and not 0 < end < math.inf:
        raise InputError(f"--t must be positive and finite, not {end}")


def count_times(model: "gillespy2.Model", points: int | None) -> int:
    return points or (1001 if model.tspan is None else max(2, len(model.tspan)))


def set_times(model: "gillespy2.Model", end: float | None, points: int | None) -> None:
    """Give the model a timespan, keeping whatever the flags leave of the one it has."""
    import numpy as np

    from fim_model._internal import require_memory

    if model.tspan is None or end or points:
        require_memory(count_times(model, points) * _BYTES_PER_TIME, "ask for fewer --points")
        last = 100 if model.tspan is None else model.tspan[-1]
        model.timespan(np.linspace(0, end or last, count_times(model, points)))
