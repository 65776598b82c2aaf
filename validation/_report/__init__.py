"""What people look at: the HTML reports, printed summaries, plots and the paper's figures."""

import lazy_loader

from .. import _released_names

# Each name in __init__.pyi is imported when it is first used, so that commands start quickly.
_offered, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    """Pickles of release 0.1 look for ``Report`` in a module of this name."""
    return getattr(_released_names, name) if name == "Report" else _offered(name)
