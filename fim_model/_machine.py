"""What this machine can give a simulation: cores and memory."""

import os

import psutil


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_memory(size: float, advice: str) -> None:
    if size > 50e6 and size > (free := psutil.virtual_memory().available):
        raise ValueError(
            f"the output needs {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free: {advice}"
        )
