"""A worker process's side of a run. It needs only the checks, and so starts without Matplotlib."""

import os
import pickle

import fim_model

from ._checks import Result, run_checks
from ._simulators import Allow, SolverError


def _described(error: BaseException) -> str:
    # GillesPy2 wraps a solver's error in one that says it is not a valid solver.
    cause = error.__cause__ if error.__cause__ is not None and "Reason Given" in str(error) else error
    return f"{type(cause).__name__}: {cause}"


def _answer(payload: bytes, allow: Allow) -> Result:
    try:
        task = pickle.loads(payload)
    except BaseException as error:  # this imports the solver's module, which may even call sys.exit
        return Result.error(_described(error))
    allow(None)
    try:
        return run_checks(task, allow)
    except SolverError as error:
        return Result.error(_described(error.__cause__ or error))
    except Exception as error:
        return Result.unjudged(_described(error))


def serve() -> None:
    """Read tasks, and answer each with what ``Allow`` is told and then a result."""
    tasks, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def send(message: Result | float | None) -> None:
        pickle.dump(message, replies)
        replies.flush()

    with fim_model.c_build_environment():
        while tasks.peek(1):
            send(_answer(pickle.load(tasks), send))
