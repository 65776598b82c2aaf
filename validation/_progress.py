"""Progress on standard error: a bar in a terminal or notebook, and an occasional line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

Update = Callable[[str, float], None]
_SECONDS_BETWEEN_LINES = 10


@dataclass
class _ProgressLog:
    console: Console
    quiet_seconds: float
    last_stage: str = ""
    # Of the last line, or before any, of the first report.
    last_time: float | None = None

    def update(self, stage: str, done: float) -> None:
        now = time.monotonic()
        if self.last_time is None:
            self.last_time = now
        is_news = stage != self.last_stage or done >= 1
        pause = self.quiet_seconds if is_news else _SECONDS_BETWEEN_LINES
        if now - self.last_time >= pause:
            self.last_stage = stage
            self.last_time = now
            self.console.print(f"{stage}: {done:.0%}")


@contextmanager
def showing_progress(shown: bool = True, quiet_seconds: float = 0) -> Iterator[Update]:
    """Yields a function that takes the name of a stage and the fraction of it that is done.

    A log gets no line during the ``quiet_seconds`` after the first report, or after another line.
    """
    console = Console(stderr=True, highlight=False)
    if not shown:
        yield lambda stage, done: None
    elif console.is_terminal or console.is_jupyter:
        columns = [*Progress.get_default_columns()[:-1], TimeElapsedColumn()]  # in place of the time left
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)
    else:
        yield _ProgressLog(console, quiet_seconds).update
