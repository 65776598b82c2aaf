"""Exact results and fits for the switch, and the master equation of any small network."""

import sys

import lazy_loader

# Importing any of our packages repairs GillesPy2 before a user builds a model. This import does that, and
# loads no calculation. Nothing else in this package may import fim_model.
import fim_model as _fim_model

from . import _released_names

# Each name in __init__.pyi is imported when it is first used, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

sys.modules.update(dict.fromkeys(_released_names.OLD_MODULES, _released_names))
