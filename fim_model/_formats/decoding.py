"""The text of a model file, in whatever encoding it was saved."""

import json
import re
from pathlib import Path

from .._errors import FimModelError

LARGEST_FILE = 50_000_000


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        data = file.read(LARGEST_FILE + 1)
    if len(data) > LARGEST_FILE:
        raise FimModelError(f"it is larger than {LARGEST_FILE // 10**6} MB")
    encoding: str = json.detect_encoding(data)
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    if declared and not declared[1].lower().startswith(b"utf"):
        encoding = declared[1].decode()
    try:
        return data.decode(encoding).strip()
    except LookupError:
        raise FimModelError(f"it declares the unknown encoding {encoding!r}") from None
    except UnicodeError:
        # Names and formulas are ASCII, so a legacy code page can affect only titles and annotations.
        return data.decode("cp1252", errors="replace").strip()
