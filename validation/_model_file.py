"""A model file, with the options that say how to read it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ._errors import InputError

if TYPE_CHECKING:
    import gillespy2

_READING_FLAGS = ("amounts", "combinatorial", "round_counts")


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


@dataclass(frozen=True)
class ModelFile(os.PathLike[str]):
    """It serves wherever a path does. ``options`` are those of ``fim_model.load``."""

    path: str
    options: dict[str, Any] = field(default_factory=dict)

    def __fspath__(self) -> str:
        return self.path

    @classmethod
    def of(cls, given: object) -> "ModelFile | None":
        """None if what is given is not a path."""
        if isinstance(given, cls):
            return given
        return cls(os.fspath(given)) if isinstance(given, str | os.PathLike) else None

    @classmethod
    def from_flags(cls, arguments: Mapping[str, Any]) -> "ModelFile | None":
        """From a command's arguments, by name. None if it has no ``--model``."""
        options = {
            name: arguments[name] for name in _READING_FLAGS if arguments.get(name) not in (None, False)
        }
        if arguments["model"] is not None:
            return cls(os.fspath(arguments["model"]), options)
        if options:
            raise InputError(f"{_flag(next(iter(options)))} says how to read a --model, and there is none")
        return None

    def load(self, **more: Any) -> "gillespy2.Model":
        import fim_model

        return fim_model.load(self.path, **self.options, **more)

    def flags(self) -> list[str]:
        """The words of a command that would read it in this way."""
        words = ["--model", self.path]
        for name, value in self.options.items():
            words += [_flag(name)] if value is True else [_flag(name), value]
        return words
