"""Write docs/commands.md from the commands' own help. With ``--check``, fail if it is stale."""

import inspect
import re
from collections import Counter
from typing import NamedTuple, get_args

from generated import write_or_check
from typer.main import get_command

from validation._cli import app

INTRODUCTION = """# Commands

What does each command do, and which flags does it take? `fim-switch COMMAND --help` prints the same
facts, and `fim-switch --version` prints the version. `python .ci/commands.py` makes the page.

Every command exits with status 2 for bad input, and names the cause. [Tables](tables.md) says how files are
read and written."""
VALUES = {float: "NUMBER", int: "N"}


def as_text(words):
    """Flags and formulas become code, so that Markdown leaves their signs alone."""
    code = r'--[\w-]+|"[^"]+"|\w+[*=^][\w*^()=.-]*[\w)]'
    return re.sub(code, r"`\g<0>`", " ".join(words.split()))


def value_of(flag, annotation):
    """What stands for the flag's value. The annotation is ``Annotated[kind, ...]``; a kind may allow None."""
    kind = get_args(annotation)[0]
    if get_args(kind):
        kind = get_args(kind)[0]
    return flag.metavar or VALUES.get(kind, "TEXT")


def row(flag, parameters):
    is_option = flag.param_type_name == "option"
    call = ", ".join(flag.opts) if is_option else flag.name.upper()
    if is_option and not flag.is_flag:
        call += " " + value_of(flag, parameters[flag.name].annotation)
    meaning = as_text(flag.help)
    if flag.required:
        meaning += " Required."
    elif flag.default is not None and flag.default is not False:
        meaning += f" {'Otherwise it is' if 'the default is' in meaning else 'Default'} {flag.default}."
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{call}`", meaning)) + " |"


class Flag(NamedTuple):
    name: str
    panel: str
    row: str


def flags_of(command):
    parameters = inspect.signature(command.callback).parameters
    return [
        Flag(flag.opts[0], flag.rich_help_panel or "General", row(flag, parameters))
        for flag in command.params
        if not flag.hidden
    ]


def tables(flags):
    """One for each panel of the help."""
    panels = list(dict.fromkeys(flag.panel for flag in flags))
    for panel in panels:
        if len(panels) > 1:
            yield f"**{panel}**"
        rows = [flag.row for flag in flags if flag.panel == panel]
        yield "\n".join(["| flag | meaning |", "| --- | --- |", *rows])


def section(name, command, shared):
    arguments = [flag.name.upper() for flag in command.params if flag.param_type_name == "argument"]
    yield f"## {name}"
    yield f"`{' '.join(['fim-switch', name, *arguments])} [FLAGS]`"
    yield from map(as_text, inspect.cleandoc(command.help).split("\n\n"))
    flags = flags_of(command)
    yield from tables([flag for flag in flags if flag not in shared])
    names = [f"`{flag.name}`" for flag in flags if flag in shared]
    if names:
        yield f"It also takes these [shared flags](#shared-flags): {', '.join(names)}."


def page():
    commands = get_command(app).commands
    index = [
        f"| [{name}](#{name}) | {as_text(command.help.splitlines()[0])} |"
        for name, command in commands.items()
    ]
    uses = Counter(flag for command in commands.values() for flag in flags_of(command))
    shared = [flag for flag, count in uses.items() if count > 1]
    parts = [INTRODUCTION, "\n".join(["| command | what it does |", "| --- | --- |", *index])]
    for name, command in commands.items():
        parts += section(name, command, shared)
    parts += ["## Shared flags", "Each means the same in every command that lists it.", *tables(shared)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_or_check("commands.md", page())
