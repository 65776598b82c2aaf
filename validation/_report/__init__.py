"""What people look at: the HTML reports, printed summaries, plots and the paper's figures."""

from .. import _released_names


def __getattr__(name: str) -> object:
    """Pickles of release 0.1 look for ``Report`` in a module of this name."""
    return getattr(_released_names, name)
