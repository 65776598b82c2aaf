"""A worker process's side of a run. It needs only the checks, and so starts without Matplotlib."""

import os
import pickle

import fim_model

from .case import run_checks
from .results import Result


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
            payload = pickle.load(tasks)
            try:
                result = run_checks(pickle.loads(payload), send)
            except BaseException as error:  # a solver may even call sys.exit
                wrapped = error.__cause__ is not None and "Reason Given" in str(error)
                cause = error.__cause__ if wrapped else error
                result = Result.error(f"{type(cause).__name__}: {cause}")
            send(result)
