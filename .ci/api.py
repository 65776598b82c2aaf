"""Write docs/api.md from the docstrings of every public name. With ``--check``, fail if it is stale."""

import inspect
import re
import sys
import textwrap
from functools import cached_property
from pathlib import Path

import analytic
import fim_model
import validation

PAGE = Path(__file__).resolve().parents[1] / "docs" / "api.md"
MODULES = (analytic, fim_model, validation, validation.plots)
INTRODUCTION = """# API reference

To look up what a function takes and returns, find it here, or ask Python: `help(analytic.Switch.flip_time)`.
Every name on this page keeps working in later releases. `python .ci/api.py` makes it from the docstrings.
"""


def call_of(name, item):
    """The arguments and their defaults, without types."""
    signature = inspect.signature(item)
    kept = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    text = str(inspect.Signature(kept)).replace("Ellipsis", "...")
    return name + re.sub(r"<class '(?:\w+\.)*(\w+)'>", r"\1", text)


def as_markdown(docstring):
    paragraphs = []
    for paragraph in re.split(r"\n\n(?=\S)", docstring):
        heading, _, body = paragraph.partition("\n")
        if paragraph.startswith(">>>"):
            paragraphs.append(f"```pycon\n{paragraph}\n```")
            continue
        if heading in ("Args:", "Attributes:"):
            items = re.split(r"\n(?=\S)", textwrap.dedent(body))
            paragraph = "\n".join(re.sub(r"^(\w+):", r"- ``\1``:", " ".join(item.split())) for item in items)
        elif heading == "Returns:":
            paragraph = f"**Returns:** {' '.join(body.split())}"
        paragraphs.append(paragraph.replace("``", "`"))
    return "\n\n".join(paragraphs)


def members_of(cls):
    """What the class and its bases in this project define."""
    for base in reversed(cls.__mro__):
        if base.__module__.partition(".")[0] in ("analytic", "fim_model", "validation"):
            for name, value in vars(base).items():
                is_member = inspect.isfunction(value) or isinstance(
                    value, property | cached_property | classmethod
                )
                if is_member and not name.startswith("_"):
                    yield name, getattr(value, "__func__", value)


def entries(name, item, level):
    docstring = inspect.getdoc(item)
    yield f"{'#' * level} {name}"
    if inspect.isfunction(item) or "Args:" in docstring:
        yield f"`{call_of(name.rpartition('.')[2], item)}`"
    yield as_markdown(docstring)
    for member, value in dict(members_of(item)).items() if inspect.isclass(item) else ():
        yield from entries(f"{name.rpartition('.')[2]}.{member}", value, level + 1)


def page():
    parts = [INTRODUCTION.strip()]
    for module in MODULES:
        names = [name for name in sorted(module.__all__) if not inspect.ismodule(getattr(module, name))]
        links = (f"[{name}](#{(module.__name__ + name).replace('.', '').lower()})" for name in names)
        parts += [f"## {module.__name__}", as_markdown(inspect.getdoc(module)), ", ".join(links)]
        for name in names:
            parts += entries(f"{module.__name__}.{name}", getattr(module, name), 3)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PAGE.write_text(page(), encoding="utf-8")
    elif PAGE.read_text(encoding="utf-8") != page():
        sys.exit("docs/api.md is stale: run python .ci/api.py")
