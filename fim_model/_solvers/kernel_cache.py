"""Compiling a kernel's source, with a disk cache that any number of processes can share.

Numba caches only functions that come from a file, so each kernel is written under a name made from its
hash. The file is there for Numba's sake: what is compiled is always the source held in memory.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
import threading
import types
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import platformdirs

from .._files import write_atomically
from .engine import Advance

_lock = threading.Lock()


def _folders() -> Iterator[Path]:
    yield Path(os.environ.get("FIM_SWITCH_CACHE") or platformdirs.user_cache_dir("fim-switch"))
    if hasattr(os, "getuid"):
        # Numba's cache holds pickles, so a folder in a shared place must be ours alone.
        with contextlib.suppress(OSError):
            private = Path(tempfile.gettempdir(), f"fim-switch-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            info = private.lstat()
            if stat.S_ISDIR(info.st_mode) and info.st_uid == os.getuid() and not info.st_mode & 0o077:
                yield private


def _stored(name: str, source: str) -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            path = folder / f"{name}.py"
            if not path.exists():
                write_atomically(path, source)
            if os.access(folder, os.W_OK):
                return path
    return None


@cache
def _helpers_digest() -> bytes:
    """Numba notices changes only in a kernel's own file, so the helpers it inlines are part of its name."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).digest()


def _compiled(source: str, compiler: Callable[..., Any]) -> Any:
    """The function ``advance`` that ``source`` defines, compiled."""
    name = "fim_kernel_" + hashlib.sha256(_helpers_digest() + source.encode()).hexdigest()[:24]
    with _lock:
        path = _stored(name, source)
        module = sys.modules[name] = types.ModuleType(name)
        exec(compile(source, str(path or f"<{name}>"), "exec"), module.__dict__)
        if path is not None:
            # A damaged, full or unwritable cache fails in many ways, and none is a reason not to run.
            with contextlib.suppress(Exception):
                return compiler(error_model="numpy", cache=True)(module.advance)
            for damaged in path.parent.glob(f"__pycache__/{name}.*"):
                with contextlib.suppress(OSError):
                    damaged.unlink()
        return compiler(error_model="numpy")(module.advance)


@cache
def kernel(source: str, argument_types: str | tuple[Any, ...]) -> Advance:
    """A function to call from Python."""
    signature = f"({argument_types})" if isinstance(argument_types, str) else argument_types
    return _compiled(source, partial(numba.njit, signature, nogil=True, _nrt=False))


@cache
def callback(source: str, signature: Any) -> Any:
    """A function for kernels to call by its ``address``, which stays valid since this cache keeps it."""
    return _compiled(source, partial(numba.cfunc, signature))
