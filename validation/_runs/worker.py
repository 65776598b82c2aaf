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
from typing import Any

import fim_model

from .._checks import error_result, run_checks
from . import guard

# The limit on anything but a call to the solver: starting up, compiling and the exact solution.
_OTHER_WORK = 3600.0


def serve() -> None:
    """The worker's side: read tasks, and answer each with time limits and then a result."""
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: Any) -> None:
        pickle.dump(message, replies)
        replies.flush()

    with fim_model.c_build_environment():
        while tasks.peek(1):
            payload = pickle.load(tasks)
            try:
                result = run_checks(pickle.loads(payload), lambda seconds: send(seconds or _OTHER_WORK))
            except BaseException as error:  # a solver may even call sys.exit
                wrapped = error.__cause__ is not None and "Reason Given" in str(error)
                cause = error.__cause__ if wrapped else error
                result = error_result(f"{type(cause).__name__}: {cause}")
            send(result)


class Worker:
    """The parent's side. ``paths`` are extra places to import a solver from."""

    def __init__(self, paths: list[str]) -> None:
        folder = tempfile.mkdtemp(prefix="fim-switch-worker-")
        self._log = Path(folder, "log")
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.closed = False
        # In their own sessions, the two do not see the terminal's Ctrl-C: the parent decides when they end.
        self._guard = subprocess.Popen(
            [sys.executable, "-P", guard.__file__, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )
        search = dict.fromkeys(os.path.abspath(path) for path in (*sys.path, *paths))
        changes = {guard.MARK: folder, "GILLESPY2_TMPDIR": folder, "PYTHONPATH": os.pathsep.join(search)}
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", "from validation._runs.worker import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env={**os.environ, **changes, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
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
        return f"the solver crashed with {ending}"

    def run(self, payload: bytes) -> dict[str, Any]:
        assert self._process.stdin
        with contextlib.suppress(OSError, ValueError):
            pickle.dump(payload, self._process.stdin)
            self._process.stdin.flush()
        allowed, since = _OTHER_WORK, time.monotonic()
        while True:
            try:
                reply = self._replies.get(timeout=0.1)
            except queue.Empty:
                crashed = self._process.poll() is not None
                if crashed or time.monotonic() - since > allowed:
                    reason = self._crash() if crashed else f"the solver timed out after {allowed:g} s"
                    self.close()
                    return error_result(reason)
                continue
            if isinstance(reply, dict):
                return reply
            allowed, since = reply, time.monotonic()

    def close(self) -> None:
        self.closed = True
        for pipe in (self._guard.stdin, self._process.stdin):
            with contextlib.suppress(OSError):
                assert pipe
                pipe.close()
        self._guard.wait()
        self._process.kill()
        self._process.wait()
