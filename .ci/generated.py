"""The pages of the manual that are made from the code."""

import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def write_or_check(name, text):
    if sys.argv[1:] != ["--check"]:
        (DOCS / name).write_text(text, encoding="utf-8")
    elif (DOCS / name).read_text(encoding="utf-8") != text:
        sys.exit(f"docs/{name} is stale: run python {sys.argv[0]}")
