"""Progress on standard error: a bar in a terminal or notebook, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

Update = Callable[[str, float], None]
_SECONDS_BETWEEN_LINES = 10


@contextmanager
def showing_progress(shown: bool = True, quiet_seconds: float = 0) -> Iterator[Update]:
    """Yields a function that takes the name of a stage and the fraction of it that is done.

    A log gets no line during the ``quiet_seconds`` after the first report, or after another line.
    """
    console = Console(stderr=True, highlight=False)
    if not shown:
        yield lambda stage, done: None
    elif console.is_terminal or console.is_jupyter:
        with Progress(
            *Progress.get_default_columns()[:-1], TimeElapsedColumn(), console=console, transient=True
        ) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)
    else:
        last_stage, last_time = "", None

        def log(stage: str, done: float) -> None:
            nonlocal last_stage, last_time
            last_time = last_time or time.monotonic()
            is_news = stage != last_stage or done >= 1
            if time.monotonic() - last_time >= (quiet_seconds if is_news else _SECONDS_BETWEEN_LINES):
                last_stage, last_time = stage, time.monotonic()
                console.print(f"{stage}: {done:.0%}")

        yield log
