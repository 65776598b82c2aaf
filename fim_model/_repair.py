"""Keeping the numbers in a propensity when ``gillespy2.Reaction`` rewrites it.

GillesPy2 1.8 prints each propensity again from its syntax tree, through a hook that Python 3.14 no longer
calls, so ``b*(3-c)`` is stored as ``(b*(-c))``. Names survive. We hand it each number as a name, and put the
number back afterwards, which gives the text that older Pythons give.

This module never imports GillesPy2. It acts when something else does, or at once if that has happened. That
is why it is not among the guards, which import GillesPy2.

A reaction that was made before this acted is refused if its formula has an obvious gap, and otherwise gets a
warning. One from a file or a pickle is refused only if a plus sign has nothing before it, since ``(-c)``
could be what was meant.
"""

import ast
import functools
import gc
import math
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "gillespy2"
_REWRITE = "_create_custom_propensity"
# An attribute of a reaction that was made before the repair. It holds the propensities that were stored then.
_MADE_UNREPAIRED = "_made_before_fim_switch"
_PLACEHOLDER = re.compile(r"_fim_number_(\d+)_")
_BRACKETS = re.compile(r"[\s()]")
# The parts of a formula that GillesPy2 can print.
_KEPT = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.BinOp, ast.UnaryOp),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub),
)

_still_drops_numbers = False


class _NumbersAsNames(ast.NodeTransformer):
    def __init__(self) -> None:
        self.numbers: list[str] = []

    def _name_for(self, number: float) -> ast.Name:
        self.numbers.append(str(number))
        return ast.Name(f"_fim_number_{len(self.numbers) - 1}_", ast.Load())

    def visit_Constant(self, node: ast.Constant) -> ast.expr:
        if isinstance(node.value, int | float) and not isinstance(node.value, bool):
            return self._name_for(node.value)
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        # GillesPy2 replaces this name by its number, with a class that Python 3.14 lacks.
        return self._name_for(math.e) if node.id == "e" else node


@functools.lru_cache(maxsize=4096)
def _with_names(formula: str) -> tuple[str, list[str], bool]:
    """The formula with a name for each number, the numbers, and whether GillesPy2 can print all the rest."""
    tree = ast.parse(formula.replace("^", "**"), mode="eval")
    hidden = _NumbersAsNames()
    is_plain = all(isinstance(node, _KEPT) for node in ast.walk(tree))
    text = ast.unparse(hidden.visit(tree))
    return text if hidden.numbers else formula, hidden.numbers, is_plain


def _keeping_numbers(rewrite: Callable[[object, str], str]) -> Callable[[object, str], str]:
    @functools.wraps(rewrite)
    def repaired(self: object, propensity_function: str) -> str:
        text, numbers, is_plain = _with_names(propensity_function)
        stored = _PLACEHOLDER.sub(lambda name: numbers[int(name[1])], rewrite(self, text))
        is_damaged = not is_plain and _BRACKETS.sub("", stored) != _BRACKETS.sub("", propensity_function)
        # add_reaction makes a copy with other names, for display alone.
        if is_damaged and sys._getframe(2).f_code.co_name != "_create_sanitized_reaction":
            warnings.warn(
                f"GillesPy2 stores the propensity {propensity_function!r} as {stored!r}, because it keeps "
                "only + - * / ** and functions. Write a comparison as lt, le, gt or ge, and a choice as "
                "piecewise",
                stacklevel=3,
            )
        vars(self).pop(_MADE_UNREPAIRED, None)
        return stored

    return repaired


def _drops_numbers(reaction_class: type) -> bool:
    try:
        with warnings.catch_warnings():
            # Pythons 3.12 and 3.13 foretell the very fault that this module repairs.
            warnings.filterwarnings("ignore", "visit_Num is deprecated", DeprecationWarning)
            probe = reaction_class("probe", {}, {"A": 1}, propensity_function="b*(3-c)/(0.25+c)")
    except (SyntaxError, AttributeError):
        return True
    return not ("3" in probe.propensity_function and "0.25" in probe.propensity_function)


def _laws(reaction: Any) -> list[str]:
    return [str(reaction.propensity_function), str(reaction.ode_propensity_function)]


def _repair(gillespy2: ModuleType, may_have_reactions: bool) -> None:
    global _still_drops_numbers
    reaction_class = gillespy2.Reaction
    rewrite = getattr(reaction_class, _REWRITE, None)
    if hasattr(rewrite, "__wrapped__"):
        return
    if may_have_reactions and _drops_numbers(reaction_class):
        for item in gc.get_objects():
            if issubclass(type(item), reaction_class) and "ode_propensity_function" in vars(item):
                vars(item)[_MADE_UNREPAIRED] = _laws(item)
    if rewrite is not None:
        setattr(reaction_class, _REWRITE, _keeping_numbers(rewrite))
    _still_drops_numbers = _drops_numbers(reaction_class)


class _RepairOnImport:
    """A finder that leaves the finding to the others, and repairs GillesPy2 once it has been loaded."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != _PACKAGE:
            return None
        others = [finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec")]
        spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        if spec is not None and spec.loader is not None:
            load = spec.loader.exec_module

            def load_and_repair(module: ModuleType) -> None:
                load(module)
                if module.__name__ == _PACKAGE:
                    _repair(module, may_have_reactions=False)

            spec.loader.exec_module = load_and_repair  # type: ignore[method-assign]
        return spec


_finder = _RepairOnImport()


def repair_gillespy2() -> None:
    """Now if it has been imported, and otherwise when it is. A second call does nothing."""
    if hasattr(sys.modules.get(_PACKAGE), "Reaction"):
        _repair(sys.modules[_PACKAGE], may_have_reactions=True)
    elif _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)


def may_have_lost_numbers(reaction: Any) -> bool:
    """Whether a propensity of this ``gillespy2.Reaction`` was stored while numbers were being dropped."""
    stored_then = vars(reaction).get(_MADE_UNREPAIRED, ())
    return _still_drops_numbers or any(law in stored_then for law in _laws(reaction))
