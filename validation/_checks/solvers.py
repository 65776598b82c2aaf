"""The solvers that can be validated, and what to expect of each."""

import contextlib
import hashlib
import importlib
import inspect
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import gillespy2

import fim_model

Kind = Literal["exact", "approximate", "deterministic"]


@dataclass(frozen=True)
class _Profile:
    """Nominal costs set default sample sizes. The clock must not, if a seed is to give the same numbers."""

    kind: Kind
    seconds_per_event: float = 1.0
    seconds_per_grid: float = 60.0


_KNOWN: dict[type, _Profile] = {
    gillespy2.NumPySSASolver: _Profile("exact", seconds_per_event=13e-6, seconds_per_grid=24),
    gillespy2.SSACSolver: _Profile("exact", seconds_per_event=0.25e-6, seconds_per_grid=48),
    fim_model.NumbaSSASolver: _Profile("exact", seconds_per_event=0.02e-6, seconds_per_grid=180),
    fim_model.FlipSolver: _Profile("exact", seconds_per_event=0.02e-6, seconds_per_grid=180),
    gillespy2.TauLeapingSolver: _Profile("approximate", seconds_per_event=30e-6),
    gillespy2.TauLeapingCSolver: _Profile("approximate", seconds_per_event=14e-6),
    gillespy2.TauHybridSolver: _Profile("approximate", seconds_per_event=75e-6),
    gillespy2.TauHybridCSolver: _Profile("approximate", seconds_per_event=8e-6),
    gillespy2.CLESolver: _Profile("approximate", seconds_per_event=30e-6),
    gillespy2.ODESolver: _Profile("deterministic"),
    gillespy2.ODECSolver: _Profile("deterministic"),
}
DEFAULT = tuple(cls for cls, profile in _KNOWN.items() if profile.kind == "exact")


@dataclass(frozen=True)
class Solver:
    name: str
    cls: type

    @property
    def known(self) -> bool:
        return self.cls in _KNOWN

    @property
    def kind(self) -> Kind:
        return _KNOWN[self.cls].kind if self.known else "exact"

    @property
    def compiled(self) -> bool:
        return self.known and self.name.endswith("CSolver")

    @property
    def is_plugin(self) -> bool:
        """Whether it is one of ours, or built on one: these keep flip records."""
        return issubclass(self.cls, fim_model.NumbaSSASolver | fim_model.FlipSolver)

    @property
    def affordable_events(self) -> float:
        profile = _KNOWN.get(self.cls)
        return profile.seconds_per_grid / profile.seconds_per_event if profile else float("inf")

    @property
    def option(self) -> str:
        return self.name if self.known else f"{self.cls.__module__}:{self.cls.__qualname__}"

    @property
    def source_digest(self) -> str:
        """Changes when a third-party solver is edited, so that its old results are not taken for new ones."""
        if self.known:
            return ""
        digest = hashlib.sha256()
        for base in self.cls.__mro__[:-1]:
            try:
                digest.update(Path(inspect.getfile(base)).read_bytes())
            except (OSError, TypeError):  # defined in a notebook
                for member in vars(base).values():
                    with contextlib.suppress(AttributeError):
                        code = member.__code__
                        constants = [value for value in code.co_consts if not inspect.iscode(value)]
                        digest.update(code.co_code + repr((code.co_names, constants)).encode())
        return digest.hexdigest()[:16]


def _imported(option: str) -> object:
    module, _, name = option.partition(":")
    if os.getcwd() not in sys.path and "" not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found: object = importlib.import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
    except Exception as error:  # whatever the module raises
        raise ValueError(f"cannot import the solver {option!r}: {type(error).__name__}: {error}") from None
    return found


def solver_class(choice: Any) -> type:
    """The class for a name in any letter case, for ``module:Class``, or for a class."""
    if isinstance(choice, str):
        names = {cls.__name__.lower(): cls for cls in _KNOWN}
        if ":" not in choice and choice.lower() not in names:
            listed = ", ".join(cls.__name__ for cls in _KNOWN)
            raise ValueError(f"unknown solver {choice!r}; choose from {listed}, or give module:Class")
        choice = _imported(choice) if ":" in choice else names[choice.lower()]
    if not (isinstance(choice, type) and hasattr(choice, "run")):
        raise ValueError(f"a solver must be a class with a run method, or its name, not {choice!r}")
    return choice


def choose(choices: Any, model: gillespy2.Model | None) -> tuple[list[Solver], list[str]]:
    """The solvers to run, and notes on any that the default leaves out."""
    notes = []
    if choices is None:
        choices = list(DEFAULT)
        if shutil.which("g++") is None:
            choices.remove(gillespy2.SSACSolver)
            notes.append("SSACSolver was left out: it needs g++, which is not installed.")
        if model is not None and len(model.listOfSpecies) > 3:
            choices.remove(fim_model.FlipSolver)
            notes.append(
                "FlipSolver was left out: it simulates the switch alone, and this model has more species."
            )
    classes: list[type] = []
    for choice in [choices] if isinstance(choices, str) or not hasattr(choices, "__iter__") else choices:
        classes += _KNOWN if isinstance(choice, str) and choice.lower() == "all" else [solver_class(choice)]
    if not classes:
        raise ValueError("give at least one solver")
    taken = {cls.__name__ for cls in _KNOWN}
    solvers = []
    for cls in dict.fromkeys(classes):
        name = cls.__name__
        while name in taken and cls not in _KNOWN:
            name = f"{cls.__module__}:{name}"
        taken.add(name)
        solvers.append(Solver(name, cls))
    return solvers, notes
