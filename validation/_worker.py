"""A worker process's side of a run. It needs only the checks, and so starts without Matplotlib."""

import gc
import os
import pickle

import fim_model

from ._check.families import Result, run_checks
from ._check.simulators import Allow, SolverError, described


def answer(payload: bytes, allow: Allow) -> Result:
    try:
        task = pickle.loads(payload)
    except BaseException as error:  # this imports the solver's module, which may even call sys.exit
        return Result.error(described(error))
    allow(None)
    try:
        return run_checks(task, allow)
    except SolverError as error:
        return Result.error(described(error))
    except Exception as error:
        return Result.unjudged(described(error))


def serve() -> None:
    """Read tasks, and answer each with what ``Allow`` is told and then a result."""
    # A solver may read or print, so it is kept away from the two pipes.
    tasks = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: Result | float | None) -> None:
        pickle.dump(message, replies)
        replies.flush()

    # Compiling, and solvers' results, make many objects. Each collection would look through every module.
    gc.freeze()
    gc.set_threshold(20_000)
    with fim_model.c_build_environment():
        while tasks.peek(1):
            send(answer(pickle.load(tasks), send))
