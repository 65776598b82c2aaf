"""A formula that GillesPy2 has no place for, kept as an attribute of the species or parameter that it sets.

A species has only a number for its start, and a parameter's formula can use neither ``vol`` nor ``exp``. The
attribute survives copying, pickling and JSON. It holds the number that the item had when it was written, so a
number that has been edited since wins over the formula.
"""

from collections.abc import Container, Mapping
from typing import Any

from .expression import Tree, names, to_text
from .parsing import parsed

_ATTRIBUTE, _VERSION = "fim_switch_link", 1


def _number(fields: Mapping[str, Any]) -> Any:
    return fields["initial_value"] if "initial_value" in fields else fields["expression"]


def keep_link(item: Any, formula: Tree) -> None:
    """``item`` is a ``gillespy2.Species`` or ``gillespy2.Parameter`` that has the formula's value."""
    vars(item)[_ATTRIBUTE] = {"version": _VERSION, "formula": to_text(formula), "number": _number(vars(item))}


def has_link(item: Any) -> bool:
    return _ATTRIBUTE in vars(item)


def drop_link(item: Any) -> None:
    vars(item).pop(_ATTRIBUTE, None)


def kept_links(items: Mapping[str, Mapping[str, Any]], declared: Container[str]) -> dict[str, Tree]:
    """``items`` are the attributes of each species or parameter. A link to a deleted name has lapsed."""
    links = {}
    for name, fields in items.items():
        if (link := fields.get(_ATTRIBUTE)) is None:
            continue
        if link["version"] != _VERSION:
            raise ValueError(f"the link of {name!r} is in a later format; upgrade fim-switch")
        tree = parsed(f"the link of {name!r}", link["formula"])
        if link["number"] == _number(fields) and all(
            x in declared or x in ("vol", "pi") for x in names(tree)
        ):
            links[name] = tree
    return links
