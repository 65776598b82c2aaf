"""What ``fim_model`` refuses on purpose. Any other exception is a mistake in the code."""


class FimModelError(ValueError):
    """An argument, a model or a file cannot be used. The message says why."""


class TableError(ValueError):
    """A file cannot be read as a table. The message says why."""


class MemoryShortage(ValueError):
    """The output that was asked for would not fit in memory."""


REFUSALS = (FimModelError, TableError, MemoryShortage)
