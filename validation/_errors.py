"""What ``validation`` refuses on purpose. Any other exception is a mistake in the code."""

from analytic._internal import AnalyticError
from fim_model._internal import REFUSALS as PLUGIN_REFUSALS


class InputError(ValueError):
    """An argument, a flag or a table cannot be used. The message says why."""


class ColumnWarning(UserWarning):
    """A column of a DataFrame is not used, or may not be what it is taken for."""


# The packages share no code, so their errors have no common base but ``ValueError``, which NumPy raises too.
REFUSALS = (InputError, AnalyticError, *PLUGIN_REFUSALS)
