"""A digest that changes when a third party's solver does, so that its old results are not taken for new."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Iterator
from numbers import Number
from pathlib import Path

_DEEPEST = 6


def _code(item: object) -> Iterator[bytes]:
    """The file that defines a class or function, or else its bytecode, as in a notebook."""
    try:
        yield Path(inspect.getfile(item)).read_bytes()  # type: ignore[arg-type]
    except (OSError, TypeError):
        for member in vars(item).values() if isinstance(item, type) else [item]:
            if inspect.isfunction(member):
                code = member.__code__
                constants = [value for value in code.co_consts if not inspect.iscode(value)]
                yield code.co_code + repr((code.co_names, constants)).encode()


def _parts(item: object, depth: int) -> Iterator[bytes]:
    """Its code, and the plain values that it was made with."""
    inner: list[object] = []
    if item is None or isinstance(item, str | Number):
        yield repr(item).encode()
    elif isinstance(item, list | tuple):
        inner = list(item)
    elif isinstance(item, dict):
        inner = list(item.items())
    elif isinstance(item, type):
        for base in item.__mro__[:-1]:
            yield from _code(base)
    elif isinstance(item, functools.partial):
        inner = [item.func, item.args, item.keywords]
    elif inspect.ismethod(item):
        inner = [item.__func__, item.__self__]
    elif inspect.isfunction(item):
        yield from _code(item)
        inner = [item.__qualname__, item.__defaults__, item.__kwdefaults__]
        for cell in item.__closure__ or ():
            with contextlib.suppress(ValueError):  # a cell that is still empty
                inner.append(cell.cell_contents)
    elif hasattr(item, "__wrapped__"):  # as by Numba, whose own state changes as it compiles
        inner = [item.__wrapped__]
    elif depth <= 1:
        inner = [type(item), getattr(item, "__dict__", None)]
    if depth < _DEEPEST:
        for part in inner:
            yield from _parts(part, depth + 1)


def source_digest(simulator: object) -> str:
    return hashlib.sha256(b"\0".join(_parts(simulator, 0))).hexdigest()[:16]
