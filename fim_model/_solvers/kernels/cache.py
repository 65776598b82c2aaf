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
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs

from ..._files import write_atomically
from .interface import Advance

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
def _toolchain_digest() -> bytes | None:
    """What a kernel's code depends on besides its own file, which is all that Numba's file names tell apart.

    Two kinds of processor that wrote under one name could leave each other instructions that they lack.
    None if Numba no longer has the private names through which we check its cache.
    """
    try:
        from numba.core.caching import FunctionCache
        from numba.core.registry import cpu_target

        processor, _ = cpu_target.target_context.codegen().magic_tuple(), FunctionCache.cache_path
    except (ImportError, AttributeError):
        warnings.warn(
            f"Numba {numba.__version__} keeps its cache in a way that fim-switch cannot check for damage, so "
            "the simulators are compiled afresh in each process. The results are the same",
            stacklevel=2,
        )
        return None
    helpers = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    compiler = numba.__version__, llvmlite.__version__, np.__version__, sys.implementation.cache_tag
    return hashlib.sha256(b"".join(helpers) + repr((processor, compiler)).encode()).digest()


class _CachedCode:
    """Numba's files for one kernel, with a checksum, since damaged machine code would load and then crash."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import FunctionCache

        self._folder, self._name = Path(FunctionCache(function).cache_path), function.__module__
        self._seal = self._folder / f"{self._name}.sha256"

    def _files(self) -> list[Path]:
        return sorted(self._folder.glob(f"{self._name}.*.nb[ic]"))

    def _checksum(self) -> str:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files())).hexdigest()

    def _is_sealed(self) -> bool:
        with contextlib.suppress(OSError):
            return self._seal.read_bytes() == self._checksum().encode()
        return False

    def remove_if_damaged(self) -> None:
        for path in () if self._is_sealed() else self._files():
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        with contextlib.suppress(OSError):
            if not self._is_sealed():
                write_atomically(self._seal, self._checksum())


def _compiled(source: str, compiler: Callable[..., Any]) -> Any:
    """The function ``advance`` that ``source`` defines, compiled."""
    toolchain = _toolchain_digest()
    name = "fim_kernel_" + hashlib.sha256((toolchain or b"") + source.encode()).hexdigest()[:24]
    with _lock:
        path = _stored(name, source) if toolchain else None
        module = sys.modules[name] = types.ModuleType(name)
        exec(compile(source, str(path or f"<{name}>"), "exec"), module.__dict__)
        # A full or unwritable cache fails in many ways, and none is a reason not to run.
        with contextlib.suppress(Exception):
            if toolchain:
                code = _CachedCode(module.advance)
                code.remove_if_damaged()
                compiled = compiler(error_model="numpy", cache=True)(module.advance)
                code.seal()
                return compiled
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
