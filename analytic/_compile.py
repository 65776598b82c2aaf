"""Numba compilation with a disk cache that survives damage, sharing and a read-only installation."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import IndexDataCacheFile


class _CheckedFiles(IndexDataCacheFile):
    """Numba's cache files, where anything that is not exactly what was stored is a miss, and is rewritten.

    The key names the processor. It is stored with the code as well as in the index, because two kinds of
    processor that write at once can leave an index that gives one the other's instructions.
    """

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):  # a damaged pickle fails in many ways
            return dict(super()._load_index())
        return {}

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):
            stored_key, digest, code = super().load(key)
            if stored_key == key and digest == hashlib.sha256(code).digest():
                return pickle.loads(code)
        return None

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        with contextlib.suppress(OSError):
            super().save(key, (key, hashlib.sha256(code).digest(), code))


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use, and cache the result on disk wherever Numba can write."""
    try:
        dispatcher: Any = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:
        return numba.njit(nogil=True, error_model="numpy")(function)
    # There is no cache if the compiler is turned off.
    with contextlib.suppress(AttributeError):
        dispatcher._cache._cache_file.__class__ = _CheckedFiles
    return dispatcher
