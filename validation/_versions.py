"""The versions that a result depends on."""

import platform
from importlib import metadata

# The packages whose versions decide the numbers, and others that are only recorded.
_DECISIVE = ("fim-switch", "gillespy2")
_RECORDED = ("numpy", "scipy", "numba", "pandas")


def decisive_versions(*others: str) -> dict[str, str]:
    return {name: metadata.version(name) for name in (*_DECISIVE, *others)}


def recorded_versions(*others: str) -> dict[str, str]:
    return decisive_versions(*others, *_RECORDED) | {"python": platform.python_version()}
