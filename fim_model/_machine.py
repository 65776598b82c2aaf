"""What this machine, or the container that we are in, can give a calculation: cores and memory.

``analytic`` has the same, since neither package may import the other.
"""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

from ._errors import MemoryShortage

# Anything smaller is not worth asking about.
_SMALL = 50e6
# For each version of Linux's control groups: their folder, and the names of the limit, the use, and the
# part of the use that is only cached files.
_VERSION_2 = ("", "memory.max", "memory.current", "inactive_file")
_VERSION_1 = ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _left_in_control_groups(root: Path) -> Iterator[int]:
    """Under each limit that Docker, Kubernetes or Slurm has set on this process, or on a group above it."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit, use, cached = _VERSION_1 if controllers else _VERSION_2
        innermost = Path(group.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / mount / part for part in (innermost, *innermost.parents)):
            try:
                most = (folder / limit).read_text().strip()
            except OSError:  # a container sees only some of these folders
                continue
            if not most.isdecimal():  # "max" means that there is no limit
                continue
            left = int(most)
            with contextlib.suppress(OSError):
                left -= int((folder / use).read_text())
                statistics = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                left += int(statistics.get(cached, 0))
            yield left


def free_memory(root: Path = Path("/")) -> int:
    """The bytes that this process could still take. ``root`` is that of the file system."""
    limits = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError):
        limits += _left_in_control_groups(root)
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (most := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(most - process.memory_info().vms)
    return max(0, min(limits))


def require_memory(size: float, advice: str) -> None:
    if size > _SMALL and size > (free := free_memory()):
        raise MemoryShortage(
            f"the output needs {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free: {advice}"
        )
