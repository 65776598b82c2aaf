"""What the reader of tables refuses on purpose."""


class TableError(ValueError):
    """A file cannot be read as a table. The message says why."""
