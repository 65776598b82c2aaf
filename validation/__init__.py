"""Compares GillesPy2 solvers with the exact solution. Plots of the switch are in ``validation.plots``."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import plots
    from ._grids import expand_grid
    from ._report import Report, load_report
    from ._validate import assert_exact, validate

__all__ = ["Report", "assert_exact", "expand_grid", "load_report", "plots", "validate"]

# Importing these takes seconds, which `fim-switch --help` should not wait for.
_HOMES = {
    "Report": "_report",
    "load_report": "_report",
    "expand_grid": "_grids",
    "assert_exact": "_validate",
    "validate": "_validate",
    "plots": "plots",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_HOMES[name]}", __name__)
    return module if name == "plots" else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
