"""What GillesPy2 does not tell a solver or a model, found among the calls that led to it."""

import inspect
from collections.abc import Iterator
from types import FrameType

import gillespy2


def _callers() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    while frame is not None:
        yield frame
        frame = frame.f_back


def asking_model(solver: object) -> gillespy2.Model | None:
    """The model whose ``run`` was given this solver, or this class of solver, and is calling it now."""
    for frame in _callers():
        if frame.f_code is gillespy2.Model.run.__code__:
            return frame.f_locals["self"] if frame.f_locals["solver"] is solver else None
    return None


def calling_solver() -> gillespy2.GillesPySolver | None:
    """GillesPy2's own solver, if it is the one that has called a method of the model, or is copying it."""
    for frame in _callers():
        module = frame.f_globals.get("__name__", "")
        if module != "copy" and not module.startswith("fim_model."):
            solver = frame.f_locals.get("self") if module.startswith("gillespy2.solvers.") else None
            return solver if isinstance(solver, gillespy2.GillesPySolver) else None
    return None
