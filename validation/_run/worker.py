"""A process that runs tasks, so that a solver which crashes or hangs takes nothing else with it."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from .._check.families import Result
from . import cleanup

# The limit on anything but a call to the solver: starting up, and the exact solution.
_OTHER_WORK = 3600.0
_TUNING = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    # Otherwise glibc returns each batch's arrays to the system, and their pages are faulted in again.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}


class Worker:
    """The parent's side. ``paths`` are extra places to import a solver from."""

    def __init__(self, paths: list[str]) -> None:
        folder = tempfile.mkdtemp(prefix="fim-switch-worker-")
        self._log = Path(folder, "log")
        self._replies: queue.SimpleQueue[Result | float | None] = queue.SimpleQueue()
        self.closed = False
        # In their own sessions, the two do not see the terminal's Ctrl-C: the parent decides when they end.
        self._cleanup = subprocess.Popen(
            [sys.executable, "-P", cleanup.__file__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        search = dict.fromkeys(os.path.abspath(path) for path in (*sys.path, *paths))
        changes = {cleanup.MARK: folder, "GILLESPY2_TMPDIR": folder, "PYTHONPATH": os.pathsep.join(search)}
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", "from validation._worker import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**os.environ, **changes, **_TUNING},
                start_new_session=True,
            )
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as replies, contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                self._replies.put(pickle.load(replies))

    def _crash(self) -> str:
        code = self._process.returncode
        ending = f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"
        with contextlib.suppress(OSError), self._log.open("rb") as log:
            log.seek(max(0, self._log.stat().st_size - 300))
            ending += f" {log.read().decode(errors='replace')}"
        return f"crashed with {ending}"

    def run(self, payload: bytes) -> Result:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):  # the pipe is broken, or another thread closed it
            pickle.dump(payload, self._process.stdin)
            self._process.stdin.flush()
        solver_at_work = True  # the task begins by importing it
        allowed, since = _OTHER_WORK, time.monotonic()
        while True:
            try:
                reply = self._replies.get(timeout=0.1)
            except queue.Empty:
                crashed = self._process.poll() is not None
                if crashed or time.monotonic() - since > allowed:
                    reason = self._crash() if crashed else f"timed out after {allowed:g} s"
                    self.close()
                    if solver_at_work:
                        return Result.error(f"the solver {reason}")
                    return Result.unjudged(f"its own calculation {reason}")
                continue
            if isinstance(reply, Result):
                return reply
            solver_at_work = reply is not None
            allowed, since = reply or _OTHER_WORK, time.monotonic()

    def close(self) -> None:
        self.closed = True
        for pipe in (self._cleanup.stdin, self._process.stdin):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
        self._cleanup.wait()
        self._process.kill()
        self._process.wait()
