"""Compares simulators with the exact solution. Plots of the switch are in ``validation.plots``."""

import importlib
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import plots
    from ._inputs import expand_grid
    from ._runs import Report, assert_exact, check, load_report, validate

__all__ = ["Report", "assert_exact", "check", "expand_grid", "load_report", "plots", "validate"]

# Importing these takes seconds, which `fim-switch --help` should not wait for.
_HOMES = {
    "Report": "_runs",
    "load_report": "_runs",
    "expand_grid": "_inputs",
    "assert_exact": "_runs",
    "check": "_runs",
    "validate": "_runs",
    "plots": "plots",
}

# Pickles written by release 0.1 look for Report in this module.
sys.modules["validation._report"] = sys.modules[__name__]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES[name]}", __name__)
    return module if name == "plots" else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
