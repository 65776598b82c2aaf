"""What ``fim_model`` refuses on purpose. Any other exception is a mistake in the code."""


class FimModelError(ValueError):
    """An argument, a model or a file cannot be used. The message says why."""
