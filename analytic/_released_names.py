"""The classes in a pickled ``Fit``, under the names that earlier releases wrote."""

import importlib

_TODAY = {
    "Fit": "_fitting.Fit",
    "ControlTest": "_fitting.ControlTest",
    "Goodness": "_inference.Goodness",
    "Product": "_inference.Estimate",
    "Fitted": "_inference.Estimate",
}


def __getattr__(name: str) -> object:
    if name not in _TODAY:
        raise AttributeError(name)
    folder, own = _TODAY[name].split(".")
    return getattr(importlib.import_module(f"analytic.{folder}"), own)
