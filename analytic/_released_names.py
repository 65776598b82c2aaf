"""The classes that pickles of earlier releases name, in modules that have since moved."""

import importlib

# Each of these stands for this module, which finds a class by its name alone.
OLD_MODULES = (
    "analytic._control",
    "analytic._fit",
    "analytic._fitting.control",
    "analytic._fitting.estimates",
    "analytic._fitting.goodness",
    "analytic._fitting.result",
    "analytic._master.distribution",
    "analytic._master.passage",
    "analytic._master.population",
    "analytic._master.sensitivities",
    "analytic._master.variants",
)

_TODAY = {
    "ControlTest": "_fitting.ControlTest",
    "Expression": "_master.Expression",
    "FirstPassage": "_master.FirstPassage",
    "Fit": "_fitting.Fit",
    "Fitted": "_inference.Estimate",
    "Goodness": "_inference.Goodness",
    "History": "_master.History",
    "NetworkDistribution": "_master.NetworkDistribution",
    "Product": "_inference.Estimate",
    "Sensitivities": "_master.Sensitivities",
    "TimeCourse": "_master.TimeCourse",
}


def __getattr__(name: str) -> object:
    if name not in _TODAY:
        raise AttributeError(name)
    folder, new_name = _TODAY[name].split(".")
    return getattr(importlib.import_module(f"analytic.{folder}"), new_name)
