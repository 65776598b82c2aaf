"""JSON from a file that may be damaged. Whatever is missing, or of the wrong kind, is refused by its path."""

import json
from dataclasses import dataclass
from types import UnionType
from typing import Any

from .._arguments import finite
from .._errors import FimModelError


def parsed_json(text: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise FimModelError(f"it has invalid JSON at line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise FimModelError("its JSON is nested too deeply, or has a number that is too long") from None


@dataclass(frozen=True)
class JsonObject:
    """``path`` leads from the top of the document to these ``fields``."""

    fields: dict[str, Any]
    path: str = ""

    def _path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key

    def refusal(self, key: str, wanted: str) -> FimModelError:
        return FimModelError(f"its {self._path_of(key)} must be {wanted}, not {self.fields[key]!r:.60}")

    def __contains__(self, key: str) -> bool:
        return key in self.fields

    def get(self, key: str, default: object = None) -> Any:
        """A field that may be left out, unchecked."""
        return self.fields.get(key, default)

    def unchecked(self, key: str) -> Any:
        if key not in self.fields:
            raise FimModelError(f"it is not complete: {self._path_of(key)} is missing")
        return self.fields[key]

    def _of_kind(self, key: str, kind: type | UnionType, wanted: str) -> Any:
        if not isinstance(self.unchecked(key), kind):
            raise self.refusal(key, wanted)
        return self.fields[key]

    def scalar(self, key: str) -> Any:
        return self._of_kind(key, str | int | float | None, "a single value")

    def text(self, key: str) -> str:
        return self._of_kind(key, str, "text")

    def number(self, key: str) -> float:
        """It may be written as text."""
        given = self._of_kind(key, str | int | float, "a number")
        try:
            number = float(given)
        except (ValueError, OverflowError):
            raise self.refusal(key, "a number") from None
        return finite(f"its {self._path_of(key)}", number, signed=True)

    def names(self, key: str) -> str | list[str]:
        """A list of them, or one text that holds them all."""
        given = self._of_kind(key, str | list, "a list of names")
        if not all(isinstance(name, str) for name in given):
            raise self.refusal(key, "a list of names")
        return given

    def child(self, key: str) -> "JsonObject":
        return JsonObject(self._of_kind(key, dict, "an object"), self._path_of(key))

    def listed(self, key: str, is_optional: bool = False) -> list["JsonObject"]:
        """The objects in a list."""
        if is_optional and key not in self:
            return []
        items = self.unchecked(key)
        # An empty object leaves no doubt, and is taken for an empty list.
        if items != {} and not (isinstance(items, list) and all(isinstance(item, dict) for item in items)):
            raise self.refusal(key, "a list of objects")
        return [JsonObject(item, f"{self._path_of(key)}[{place}]") for place, item in enumerate(items)]

    def by_name(self, key: str) -> dict[str, "JsonObject"]:
        """The objects that are the fields of another."""
        parent = self.child(key)
        return {name: parent.child(name) for name in parent.fields}
