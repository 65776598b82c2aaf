"""Numba compilation with a disk cache that survives damage, sharing and a read-only installation.

The cache is Numba's own. Only its reading and writing of files is replaced, through private names. If a Numba
lacks those, nothing is cached.
"""

import contextlib
import functools
import hashlib
import pickle
import warnings
from collections.abc import Callable
from typing import Any

import numba

try:
    from numba.core.caching import IndexDataCacheFile as _NumbaFiles
except ImportError:
    _NumbaFiles = object  # type: ignore[assignment, misc]

# The methods of Numba's class that ``_CheckedFiles`` relies on.
_HOOKS = ("_load_index", "load", "save", "_dump")


class _CheckedFiles(_NumbaFiles):
    """Numba's cache files, where anything that is not exactly what was stored is a miss, and is rewritten.

    The key names the processor. It is stored with the code as well as in the index, because two kinds of
    processor that write at once can leave an index that gives one the other's instructions.
    """

    def _load_index(self) -> dict[object, str]:
        with contextlib.suppress(Exception):  # a damaged pickle fails in many ways
            return dict(super()._load_index())
        return {}

    def load(self, key: object) -> object:
        with contextlib.suppress(Exception):
            stored_key, digest, code = super().load(key)
            if stored_key == key and digest == hashlib.sha256(code).digest():
                return pickle.loads(code)
        return None

    def save(self, key: object, data: object) -> None:
        code = self._dump(data)
        with contextlib.suppress(OSError):
            super().save(key, (key, hashlib.sha256(code).digest(), code))


@functools.cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        f"Numba {numba.__version__} keeps its cache in a way that fim-switch cannot check for damage, so the "
        "exact solvers are compiled afresh in each process. The results are the same",
        stacklevel=3,
    )


def compiled(function: Callable[..., object], **options: object) -> Any:
    """Compile on first use, and cache the result on disk wherever Numba can write and we can check it."""
    jit = functools.partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        dispatcher: Any = jit(cache=True)(function)
    except RuntimeError:  # there is nowhere to write
        return jit()(function)
    if dispatcher is function:  # the compiler is turned off
        return function
    files = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    if type(files) is not _NumbaFiles or not all(hasattr(files, hook) for hook in _HOOKS):
        _warn_of_no_cache()
        return jit()(function)
    files.__class__ = _CheckedFiles
    return dispatcher


def reordered(function: Callable[..., object]) -> Any:
    """As ``compiled``, but sums may be taken in any order, so that they can use the processor's vectors."""
    return compiled(function, fastmath={"reassoc", "contract"})


def inlined(function: Callable[..., object]) -> Any:
    """For a small step of a compiled function, where a call would cost as much as the step."""
    return numba.njit(inline="always", error_model="numpy")(function)
