"""Progress on standard error: a bar in a terminal or notebook, and an occasional line in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from time import monotonic

Update = Callable[[str, float], None]
_SECONDS_BETWEEN_LINES = 10


@dataclass
class ProgressLines:
    """It prints no line during the ``quiet_seconds`` after the first report, or after another line."""

    quiet_seconds: float = 2
    _last_stage: str = ""
    # Of the last line, or before any, of the first report.
    _last_time: float | None = None

    def __call__(self, stage: str, done: float) -> None:
        now = monotonic()
        if self._last_time is None:
            self._last_time = now
        is_news = stage != self._last_stage or done >= 1
        pause = self.quiet_seconds if is_news else _SECONDS_BETWEEN_LINES
        if now - self._last_time >= pause:
            self._last_stage = stage
            self._last_time = now
            print(f"{stage}: {done:.0%}", file=sys.stderr, flush=True)
        if stage == "Solved":  # an equation's next question may come much later
            self._last_time = None


@contextmanager
def showing_progress(shown: bool = True, quiet_seconds: float = 0) -> Iterator[Update]:
    """Yields a function that takes the name of a stage and the fraction of it that is done.

    The ``quiet_seconds`` are for a log.
    """
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True, highlight=False)
    if not shown:
        yield lambda stage, done: None
    elif console.is_terminal or console.is_jupyter:
        columns = [*Progress.get_default_columns()[:-1], TimeElapsedColumn()]  # in place of the time left
        with Progress(*columns, console=console, transient=True) as bar:
            task = bar.add_task("", total=1.0)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)
    else:
        yield ProgressLines(quiet_seconds)
