"""How commands declare their flags, and the single flags that several share. This loads nothing heavy.

A command is a function whose annotated arguments are its flags. Flags that belong together are declared once,
as the fields of a dataclass: a *group*. An argument or a field whose type is a group stands for all the flags
of that group, at that place in the help, and the command is given the filled record.
"""

import dataclasses
import inspect
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .._errors import InputError

if TYPE_CHECKING:
    from _typeshed import DataclassInstance


def _flags_of(taker: Callable[..., object]) -> Iterator[inspect.Parameter]:
    """Those of a command or of a group, with the groups among them spelt out."""
    for parameter in inspect.signature(taker).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            yield from _flags_of(parameter.annotation)  # type: ignore[arg-type]
        else:
            yield parameter.replace(kind=parameter.KEYWORD_ONLY)


def _call(taker: Callable[..., object], values: Mapping[str, object]) -> object:
    """Run a command, or fill a group, with the values of its flags."""
    arguments = {}
    for name, parameter in inspect.signature(taker).parameters.items():
        is_group = dataclasses.is_dataclass(parameter.annotation)
        arguments[name] = _call(parameter.annotation, values) if is_group else values[name]
    return taker(**arguments)


def for_typer(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it, with one argument for each flag."""

    def run(**values: object) -> None:
        _call(command, values)

    run.__doc__ = command.__doc__
    run.__signature__ = inspect.Signature(list(_flags_of(command)))  # type: ignore[attr-defined]
    return run


def values_in(group: "DataclassInstance") -> dict[str, object]:
    """The value of each flag in a group and in the groups inside it, by name."""
    values: dict[str, object] = {}
    for name, value in vars(group).items():
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            values |= values_in(value)
        else:
            values[name] = value
    return values


def command_line() -> str:
    """What the user typed, so that a report can say how to make it again."""
    return shlex.join(["fim-switch", *sys.argv[1:]])


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def assignments(flag: str, items: list[str] | None) -> dict[str, str]:
    """From a repeated flag whose values are NAME=VALUE."""
    values: dict[str, str] = {}
    for item in items or []:
        name, sign, value = (part.strip() for part in item.partition("="))
        if not (name and sign and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}")
        if name in values:
            raise InputError(f"{flag} gives {name} twice")
        values[name] = value
    return values


def numbers(flag: str, items: list[str] | None) -> dict[str, float]:
    """From a repeated flag whose values are NAME=NUMBER."""
    values = {}
    for name, text in assignments(flag, items).items():
        try:
            values[name] = float(text)
        except ValueError:
            raise InputError(f"{flag} takes NAME=NUMBER, such as k1=1, not '{name}={text}'") from None
    return values


def split_at_commas(items: list[str] | None) -> list[str]:
    """From a repeated flag, each of whose values may itself be a list."""
    return [part.strip() for item in items or [] for part in item.split(",")]


def number_or_word(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a figure of the result: .png, .pdf or .svg.")]
Seed = Annotated[
    int, Option(min=0, help="The seed of the random numbers. The same seed gives the same result.")
]
Use = Annotated[
    list[str] | None,
    Option(
        metavar="ROLE=COLUMN",
        help="Say which column, by name or number, holds something: for example time=minutes. Repeatable.",
    ),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet to read, if a workbook has several.")]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The encoding of a table that is not Unicode, such as cp1251.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address.")
]
