"""A model file, with the options that say how to read it."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import gillespy2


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

    def load(self, **more: Any) -> "gillespy2.Model":
        import fim_model

        return fim_model.load(self.path, **self.options, **more)

    def flags(self) -> list[str]:
        """The words of a command that would read it in this way."""
        words = ["--model", self.path]
        for name, value in self.options.items():
            words += [_flag(name)] if value is True else [_flag(name), value]
        return words
