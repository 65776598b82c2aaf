"""The times and conditions that a plan chooses among, or that a prediction is made for."""

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from analytic._internal import plain_id
from fim_model._internal import finite

from .._errors import InputError
from .._inputs import STEADY

_MOST_TIMES = 200
_MOST_SETTINGS = 2000


class TimeAndConditions(NamedTuple):
    """``labels`` are by column, in order. The ``time`` is infinite for the steady state."""

    conditions: dict[str, float]
    labels: tuple[tuple[str, str], ...]
    time: float

    def key(self, columns: Sequence[str]) -> tuple[float | str, ...]:
        """Its values in those columns, and its time."""
        values: dict[str, float | str] = {**self.conditions, **dict(self.labels)}
        return *(values[name] for name in columns), self.time


def as_list(given: Any) -> list[object]:
    """One value is a list of one."""
    return list(given) if np.ndim(given) else [given]


def _time(given: object) -> float:
    is_steady = given is None or str(given).strip().lower() in STEADY
    return math.inf if is_steady else finite("a time", given, signed=True)


def settings_of(
    times: object, conditions: object, labelled: Collection[str], *, is_sorted: bool
) -> tuple[list[TimeAndConditions], list[str]]:
    """Every combination, and the conditions that were given as lists. The ``labelled`` ones are text."""
    all_times = [_time(time) for time in as_list(times)]
    if is_sorted:
        all_times = sorted(set(all_times))
    if not 0 < len(all_times) <= _MOST_TIMES or min(all_times) < 0:
        raise InputError(
            f"times must be 1 to {_MOST_TIMES} numbers from 0 up, with None for the steady state"
        )
    if not isinstance(conditions, Mapping):
        raise InputError(f"conditions must be a dict by name, not {conditions!r}")
    levels: dict[str, list[Any]] = {}
    for name, given in conditions.items():
        values = as_list(given)
        read = [
            plain_id(x) if name in labelled else finite(f"conditions: {name}", x, signed=True) for x in values
        ]
        levels[name] = list(dict.fromkeys(read))
    if not 0 < len(all_times) * math.prod(map(len, levels.values())) <= _MOST_SETTINGS:
        raise InputError(f"the times and conditions must make between 1 and {_MOST_SETTINGS:,} combinations")
    settings = []
    for combination in itertools.product(*levels.values()):
        chosen = dict(zip(levels, combination, strict=True))
        labels = tuple((name, chosen.pop(name)) for name in sorted(chosen.keys() & labelled))
        settings += [TimeAndConditions(chosen, labels, time) for time in all_times]
    return settings, [name for name, given in conditions.items() if np.ndim(given)]
