"""Compiling kernels, with a disk cache that any number of processes can share.

Numba caches only functions that come from a file, so each kernel is written under a name made from its
hash. The file is there for Numba's sake: what is compiled is always the source held in memory.

Machines with different processors can share the cache too. A damaged file is rebuilt, and if the folder
cannot be written, a private temporary one is used.
"""

import contextlib
import hashlib
import inspect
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
from numba.core.typing import Signature
from numba.extending import register_jitable

from ..._files import write_atomically

_CALLER = """\
from {module} import {name}


def advance({arguments}):
    return {name}({arguments})
"""
_lock = threading.Lock()


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call; it is cached as part of them.

    It cannot allocate, and so counts no references to the arrays that it is handed.
    """
    return register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A helper that is too large to be copied into each of its callers."""
    return register_jitable(error_model="numpy", _nrt=False)(function)


def _folders() -> Iterator[Path]:
    """Where the cache may go, the best first."""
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
    """The source's file, in the first folder that can be written to."""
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

        processor = cpu_target.target_context.codegen().magic_tuple()
        _ = FunctionCache.cache_path  # which _checked_cache needs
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


@contextlib.contextmanager
def _checked_cache(function: Callable[..., Any]) -> Iterator[None]:
    """Remove Numba's files for the function unless they match their checksum, and renew that afterwards.

    Damaged machine code would load, and then crash.
    """
    from numba.core.caching import FunctionCache

    folder = Path(FunctionCache(function).cache_path)
    checksum_file = folder / f"{function.__module__}.sha256"
    pattern = f"{function.__module__}.*.nb[ic]"

    def checksum() -> str:
        contents = [path.read_bytes() for path in sorted(folder.glob(pattern))]
        return hashlib.sha256(b"".join(contents)).hexdigest()

    def is_intact() -> bool:
        with contextlib.suppress(OSError):
            return checksum_file.read_bytes() == checksum().encode()
        return False

    if not is_intact():
        for path in sorted(folder.glob(pattern)):
            path.unlink(missing_ok=True)
    yield
    if not is_intact():
        with contextlib.suppress(OSError):
            write_atomically(checksum_file, checksum())


def _compiled(source: str, compiler: Callable[..., Any]) -> Any:
    """The function ``advance`` that ``source`` defines, compiled."""
    toolchain = _toolchain_digest()
    name = "fim_kernel_" + hashlib.sha256((toolchain or b"") + source.encode()).hexdigest()[:24]
    with _lock:
        path = _stored(name, source) if toolchain else None
        module = sys.modules[name] = types.ModuleType(name)
        exec(compile(source, str(path or f"<{name}>"), "exec"), module.__dict__)
        if toolchain:
            # A full or unwritable cache fails in many ways, and none is a reason not to run.
            with contextlib.suppress(Exception), _checked_cache(module.advance):
                return compiler(error_model="numpy", cache=True)(module.advance)
        return compiler(error_model="numpy")(module.advance)


@cache
def _kernel(source: str, argument_types: tuple[numba.types.Type, ...]) -> Callable[..., Any]:
    return _compiled(source, partial(numba.njit, argument_types, nogil=True, _nrt=False))


def kernel_from_source(source: str, *examples: object) -> Callable[..., Any]:
    """The source's function ``advance``, to call from Python with arguments like the ``examples``."""
    return _kernel(source, tuple(map(numba.typeof, examples)))


def kernel_from_helper(function: Callable[..., Any], *examples: object) -> Callable[..., Any]:
    """A helper, to call from Python with arguments like the ``examples``."""
    arguments = ", ".join(inspect.signature(function).parameters)
    source = _CALLER.format(module=function.__module__, name=function.__name__, arguments=arguments)
    return kernel_from_source(source, *examples)


@cache
def callback(source: str, signature: Signature) -> Any:
    """A function for kernels to call by its ``address``, which stays valid since this cache keeps it."""
    return _compiled(source, partial(numba.cfunc, signature))
