"""The flags that ``fit --model`` and ``design`` share, as the arguments of the functions behind them."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from . import options as o


def _number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def model_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """From a command's arguments, by name."""
    names = [name.strip() for item in flags["free"] or [] for name in item.split(",")]
    starts = o.numbers("--free", [name for name in names if "=" in name])
    free = {name: starts.get(name) for name in (item.partition("=")[0].strip() for item in names)}
    if not 0 < len(free) == len(names):
        raise InputError("name each parameter to fit once, as in --free kon --free kr=50")
    before = {
        name: _number_or_word(text) for name, text in o.assignments("--before", flags["before"]).items()
    }
    return {
        "free": free,
        "observe": o.assignments("--observe", flags["observe"]),
        "before": before if before or flags["steady"] else None,
        "fixed": o.numbers("--fix", flags["fix"]),
        "age": None if flags["age"] is None else _number_or_word(flags["age"].lower()),
        "max_states": flags["max_states"],
    }
