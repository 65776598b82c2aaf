"""What an exact solution says, and studies of growth, as plain records. ``__init__.pyi`` lists the names."""

import lazy_loader

# Each is imported when it is first used, so that solving the switch does not wait for GillesPy2 or pandas.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
