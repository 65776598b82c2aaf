"""Write docs/api.md from the docstrings of every public name. With ``--check``, fail if it is stale."""

import inspect
import re
import textwrap
from collections import Counter, defaultdict
from functools import cached_property
from itertools import groupby
from operator import itemgetter

from generated import write_or_check

import analytic
import fim_model
import validation
from analytic._switch.frame_dwell import FrameDwell

MODULES = (analytic, fim_model, validation, validation.plots)
# GillesPy2 and StochSS call these, and a user does not.
HOOKS = ("compile_prep", "get_solver_settings", "get_supported_features")
INTRODUCTION = """# API reference

What does a function take, and what does it return? Find it here, or ask Python:
`help(analytic.Switch.flip_time)`.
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
    text = str(inspect.Signature(kept)).replace("=Ellipsis", "")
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
            pairs = (" ".join(item.split()).split(": ", 1) for item in items)
            lines = (
                f"- {', '.join(f'`{name}`' for name, _ in same)}: {meaning}"
                for meaning, same in groupby(pairs, itemgetter(1))
            )
            paragraph = "\n".join([f"**{heading.replace('Args', 'Arguments')}**", "", *lines])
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
                if is_member and not name.startswith("_") and name not in HOOKS:
                    yield name, getattr(value, "__func__", value)


def anchors(headings):
    """As GitHub makes them: where two headings differ only in letter case, the second gets a number."""
    seen = Counter()
    for heading in headings:
        plain = heading.replace(".", "").lower()
        yield f"{plain}-{seen[plain]}" if seen[plain] else plain
        seen[plain] += 1


def entries(name, item, level, shown):
    """``shown`` has the class under which each member has already been described."""
    docstring = inspect.getdoc(item)
    short_name = name.rpartition(".")[2]
    yield f"{'#' * level} `{name}`"
    if inspect.isfunction(item) or "Args:" in docstring:
        yield f"`{call_of(short_name, item)}`"
    yield as_markdown(docstring)
    if inspect.isclass(item):
        yield from member_entries(name, item, level + 1, shown)


def member_entries(name, cls, level, shown):
    """A member has a heading only if its arguments or its result need describing."""
    inherited = defaultdict(list)
    brief = []
    at_length = {}
    for member, value in dict(members_of(cls)).items():
        docstring = inspect.getdoc(value)
        owner = shown.setdefault(value, name)
        if owner != name:
            inherited[owner].append(f"`{member}`")
        elif re.search(r"^(Args:|Returns:|>>>)", docstring, re.MULTILINE):
            at_length[member] = value
        else:
            call = call_of(member, value) if inspect.isfunction(value) else member
            brief.append(f"- `{call}`: {' '.join(as_markdown(docstring).split())}")
    for owner, members in inherited.items():
        yield f"It shares these with [`{owner}`](#{next(anchors([owner]))}): {', '.join(members)}."
    if brief:
        yield "\n".join(["**Methods and properties:**", "", *brief])
    for member, value in at_length.items():
        yield from entries(f"{name.rpartition('.')[2]}.{member}", value, level, shown)


def page():
    parts, shown = [INTRODUCTION.strip()], {}
    for module in MODULES:
        names = [name for name in sorted(module.__all__) if not inspect.ismodule(getattr(module, name))]
        titles = [f"{module.__name__}.{name}" for name in names]
        links = (f"[`{name}`](#{anchor})" for name, anchor in zip(names, anchors(titles), strict=True))
        parts += [f"## {module.__name__}", as_markdown(inspect.getdoc(module)), ", ".join(links)]
        for name, title in zip(names, titles, strict=True):
            parts += entries(title, getattr(module, name), 3, shown)
        if module is analytic:  # Switch.frame_dwell returns one, though it cannot be imported
            parts += entries("FrameDwell", FrameDwell, 3, shown)
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_or_check("api.md", page())
