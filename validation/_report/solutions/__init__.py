"""Exact results in words, tables, figures and pages. ``__init__.pyi`` lists the names."""

import lazy_loader

# Each is imported when it is first used, so that printing a summary does not wait for Matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
