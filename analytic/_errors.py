"""What ``analytic`` refuses on purpose. Any other exception is a mistake in the code."""


class AnalyticError(ValueError):
    """An argument, a network or some data cannot be used. The message says why."""


class Unsolvable(AnalyticError):
    """The model has no solution that can be found at these values. A fit takes them as impossible."""


class TooManyStates(Unsolvable):
    """The network needs more states, or more time, than it may have."""
