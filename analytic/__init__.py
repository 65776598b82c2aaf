"""Exact results and fits for the switch, and the master equation of any small network."""

import sys

import lazy_loader

from _fim_host.propensity_repair import repair_gillespy2 as _repair_gillespy2

from . import _released_names

_repair_gillespy2()

# Each name in __init__.pyi is imported when it is first used, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Pickles written by release 0.1 look for Fit and ControlTest in these modules.
sys.modules["analytic._fit"] = sys.modules["analytic._control"] = sys.modules[__name__]
# Those of 0.2 and 0.3 look for the parts of a Fit in these.
for _module in ("result", "estimates", "control", "goodness"):
    sys.modules[f"analytic._fitting.{_module}"] = _released_names
