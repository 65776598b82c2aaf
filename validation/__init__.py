"""Checking solvers against exact results, and solving or fitting any model. Plots are in ``plots``."""

import sys

import lazy_loader

from _fim_host.propensity_repair import repair_gillespy2 as _repair_gillespy2

_repair_gillespy2()

# Each name in __init__.pyi is imported when it is first used, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Pickles written by release 0.1 look for Report in this module.
sys.modules["validation._report"] = sys.modules[__name__]
