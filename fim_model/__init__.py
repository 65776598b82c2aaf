"""The DNA-inversion switch as a GillesPy2 plugin: the model, two exact solvers, flip records and files."""

import lazy_loader

from ._repair import repair_gillespy2 as _repair_gillespy2

_repair_gillespy2()

# Each name in __init__.pyi is imported when it is first used, so that commands start quickly.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
