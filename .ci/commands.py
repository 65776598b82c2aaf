"""Write docs/commands.md from the commands' own help. With ``--check``, fail if it is stale."""

import inspect
import re
from itertools import groupby
from typing import get_args, get_type_hints

from generated import write_or_check
from typer.main import get_command

from validation._cli import app

INTRODUCTION = """# Commands

What does each command do, and which flags does it take? `fim-switch COMMAND --help` prints the same as this
page, and `fim-switch --version` prints the version. `python .ci/commands.py` makes the page.

Every command exits with status 2 for bad input, and names the cause. [Tables](tables.md) says how files are
read and written."""
VALUES = {float: "NUMBER", int: "N"}


def as_text(words):
    """Flags and formulas become code, so that Markdown leaves their signs alone."""
    code = r'--[\w-]+|"[^"]+"|\w+[*=^][\w*^()=.-]*[\w)]'
    return re.sub(code, lambda found: f"`{found[0]}`", " ".join(words.split()))


def value_of(flag, hints):
    kind = hints[flag.name]
    return flag.metavar or VALUES.get((get_args(kind) or [kind])[0], "TEXT")


def row(flag, hints):
    is_option = flag.param_type_name == "option"
    call = ", ".join(flag.opts) if is_option else flag.name.upper()
    if is_option and not flag.is_flag:
        call += " " + value_of(flag, hints)
    meaning = as_text(flag.help)
    if flag.required:
        meaning += " Required."
    elif flag.default is not None and flag.default is not False:
        meaning += f" {'Otherwise it is' if 'the default is' in meaning else 'Default'} {flag.default}."
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{call}`", meaning)) + " |"


def section(name, command):
    flags = [flag for flag in command.params if not flag.hidden]
    hints = get_type_hints(command.callback)
    arguments = [flag.name.upper() for flag in flags if flag.param_type_name == "argument"]
    yield f"## {name}"
    yield f"`{' '.join(['fim-switch', name, *arguments])} [FLAGS]`"
    yield from map(as_text, inspect.cleandoc(command.help).split("\n\n"))
    panels = list(dict.fromkeys(flag.rich_help_panel for flag in flags))
    flags.sort(key=lambda flag: panels.index(flag.rich_help_panel))
    for panel, own in groupby(flags, lambda flag: flag.rich_help_panel):
        if len(panels) > 1:
            yield f"**{panel or 'General'}**"
        yield "\n".join(["| flag | meaning |", "| --- | --- |", *(row(flag, hints) for flag in own)])


def page():
    commands = get_command(app).commands
    index = [
        f"| [{name}](#{name}) | {as_text(command.help.splitlines()[0])} |"
        for name, command in commands.items()
    ]
    parts = [INTRODUCTION, "\n".join(["| command | what it does |", "| --- | --- |", *index])]
    parts += [part for name, command in commands.items() for part in section(name, command)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    write_or_check("commands.md", page())
