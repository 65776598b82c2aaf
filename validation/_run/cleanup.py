"""Clean up after a worker, however its parent ends.

Run as a script, this waits for its standard input to close, which happens even when the parent is killed. It
then kills every process that inherited the worker's mark: GillesPy2's C solvers start their own sessions, so
neither a process group nor a parent link would find them all.
"""

import contextlib
import shutil
import sys
import time

import psutil

MARK = "FIM_SWITCH_WORKER"
# A process may start another just before it is killed, so the search is repeated.
_MOST_SEARCHES = 100
_SECONDS_BETWEEN_SEARCHES = 0.02


def _marked(folder: str) -> list[psutil.Process]:
    marked = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if process.environ().get(MARK) == folder:
                marked += [process, *process.children(recursive=True)]
    return marked


def main(folder: str) -> None:
    sys.stdin.read()
    for _ in range(_MOST_SEARCHES):
        processes = _marked(folder)
        if not processes:
            break
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(_SECONDS_BETWEEN_SEARCHES)
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main(sys.argv[1])
