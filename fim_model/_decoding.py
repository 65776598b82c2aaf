"""Files as text, in whatever encoding they were saved."""

import json
import re
import warnings
from pathlib import Path
from typing import NamedTuple

from ._errors import FimModelError, TableError

MEGABYTE = 10**6
LARGEST_TABLE = 200 * MEGABYTE
_LARGEST_MODEL = 50 * MEGABYTE
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!(?i:utf))([\w.-]+)")


class _Decoded(NamedTuple):
    """If the bytes do not fit the ``encoding`` that was tried, the ``text`` is read as Windows-1252."""

    text: str
    encoding: str
    fits: bool


def _unicode_form(data: bytes) -> str:
    """By its byte-order mark, or else by where the zeros are: in UTF-16, every other byte of plain text."""
    form = json.detect_encoding(data)
    if form in ("utf-8-sig", "utf-16", "utf-32"):
        return form
    # The library goes by the first character alone, which may be a stray zero, or Cyrillic.
    start = data[:200]
    has_many_zeros = start.count(0) > len(start) / 8 or start[:4].count(0) == 2
    if not has_many_zeros:
        return "utf-8"
    if form.startswith("utf-32"):
        return form
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _decode(data: bytes, encoding: str | None) -> _Decoded:
    encoding = encoding or _unicode_form(data)
    try:
        return _Decoded(data.decode(encoding), encoding, fits=True)
    except UnicodeError:
        return _Decoded(data.decode("cp1252", errors="replace"), encoding, fits=False)


def _read_up_to(path: Path, limit: int) -> bytes:
    """It stops just past the limit. One large read would set aside memory for all of that."""
    pieces: list[bytes] = []
    with path.open("rb") as file:
        while len(pieces) * MEGABYTE <= limit and (piece := file.read(MEGABYTE)):
            pieces.append(piece)
    return b"".join(pieces)


def model_text(path: Path) -> str:
    """Names and formulas are ASCII, so a wrong code page can affect only titles and annotations."""
    data = _read_up_to(path, _LARGEST_MODEL)
    if len(data) > _LARGEST_MODEL:
        raise FimModelError(f"it is larger than {_LARGEST_MODEL // MEGABYTE} MB")
    declaration = _XML_DECLARATION.match(data)
    encoding = declaration[1].decode() if declaration else None
    try:
        return _decode(data, encoding).text.strip()
    except LookupError:
        raise FimModelError(f"it declares the unknown encoding {encoding!r}") from None


def table_bytes(path: Path) -> bytes:
    data = _read_up_to(path, LARGEST_TABLE)
    if len(data) > LARGEST_TABLE:
        raise TableError(f"{path} is larger than the limit of {LARGEST_TABLE // MEGABYTE} MB")
    return data


def table_text(data: bytes, path: Path, encoding: str | None) -> str:
    """The text of a table or of TOML, with plain line ends."""
    try:
        decoded = _decode(data, encoding)
    except LookupError:
        raise TableError(f"{encoding!r} is not a known encoding") from None
    if not decoded.fits:
        if encoding or decoded.encoding != "utf-8":
            raise TableError(f"{path} is not {decoded.encoding} text")
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252. Numbers are unaffected; if names look wrong, "
            "give the code page with --encoding",
            stacklevel=2,
        )
    # Files that were joined have a byte-order mark in the middle, and DOS ends a file with Ctrl-Z.
    text = decoded.text.replace("\ufeff", "").rstrip("\x1a")
    text = re.sub(r"\r+\n|\r", "\n", text)
    if "\0" not in text:
        return text
    if "\n" not in text or re.search(r"[\x01-\x08\x0e-\x19\ufffd]", text):
        raise TableError(f"{path} is not a text file or an .xlsx workbook")
    row = text.count("\n", 0, text.index("\0")) + 1
    raise TableError(
        f"{path}, row {row}: there is a NUL character (a zero byte), as a write that was cut off can "
        "leave. Check that row and remove it"
    )
