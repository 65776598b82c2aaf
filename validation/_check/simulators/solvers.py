"""The solvers that can be validated, what to expect of each, and how to tell that one has changed."""

import contextlib
import functools
import hashlib
import inspect
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any, Literal

import gillespy2

import fim_model

from ..experiments import Work
from . import adapters

Kind = Literal["exact", "approximate", "deterministic"]
# A GillesPy2 solver class, or a function of either of these lists of arguments.
Simulator = Callable[..., Any]
ARGUMENTS = ("rates", "state", "n", "times", "trajectories", "seed")
MODEL_ARGUMENTS = ("model", *ARGUMENTS[3:])


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Nominal costs in microseconds, of simulating and of our checks, and the ``seconds`` to spend on a grid.

    These set default sample sizes. The clock must not, if a seed is to give the same numbers everywhere.
    """

    kind: Kind = "exact"
    per_event: float = 0.0
    per_flip: float = 0.0
    per_output: float
    seconds: float = 60.0
    # The fewest trajectories in one call for which these costs hold.
    together: int = 1

    def cost(self, work: Work, steps: int) -> float:
        """The seconds that one trajectory takes."""
        simulating = self.per_event * work.events + self.per_flip * work.flips
        return 1e-6 * (simulating + self.per_output * (steps + 1))


GILLESPY2_SOLVERS: dict[type, Costs] = {
    gillespy2.NumPySSASolver: Costs(per_event=13, per_output=5, seconds=24),
    gillespy2.SSACSolver: Costs(per_event=0.25, per_output=4, seconds=30),
    fim_model.NumbaSSASolver: Costs(per_event=0.005, per_output=0.55, seconds=18, together=16),
    fim_model.FlipSolver: Costs(per_flip=0.08, per_output=0.6, seconds=14),
    gillespy2.TauLeapingSolver: Costs(kind="approximate", per_event=30, per_output=70),
    gillespy2.TauLeapingCSolver: Costs(kind="approximate", per_event=14, per_output=30),
    gillespy2.TauHybridSolver: Costs(kind="approximate", per_event=75, per_output=250),
    gillespy2.TauHybridCSolver: Costs(kind="approximate", per_event=8, per_output=30),
    gillespy2.CLESolver: Costs(kind="approximate", per_event=30, per_output=150),
    gillespy2.ODESolver: Costs(kind="deterministic", per_output=1),
    gillespy2.ODECSolver: Costs(kind="deterministic", per_output=1),
}
ADAPTERS: dict[Simulator, Costs] = {
    adapters.rebop: Costs(per_event=0.025, per_output=1.2, seconds=30),
    adapters.roadrunner: Costs(per_event=0.15, per_output=8, seconds=30),
}
KNOWN_COSTS: dict[Simulator, Costs] = dict([*GILLESPY2_SOLVERS.items(), *ADAPTERS.items()])
_PACKAGES = {"rebop": "rebop", "roadrunner": "libroadrunner"}
# A solver of unknown cost is called with batches that would suit one as slow as this.
_UNKNOWN = Costs(per_event=0.2, per_output=0.5, seconds=math.inf)
# A digest goes no deeper into the values that a solver was made with, since they may hold each other.
_DEEPEST = 6


def accepts(signature: inspect.Signature, arguments: tuple[str, ...]) -> bool:
    try:
        signature.bind(*arguments)
    except TypeError:
        return False
    return True


@dataclass(frozen=True, eq=False)
class Solver:
    name: str
    simulator: Simulator
    declared_approximate: bool = False

    @property
    def is_function(self) -> bool:
        return not isinstance(self.simulator, type)

    @property
    def takes_model(self) -> bool:
        """Whether it is given the model itself, as all are but a function of the switch's rates."""
        if not self.is_function:
            return True
        try:
            signature = inspect.signature(self.simulator)
        except ValueError:
            return False  # a compiled function need not say what it takes
        if not accepts(signature, MODEL_ARGUMENTS):
            return False
        first_argument = next(iter(signature.parameters))
        return first_argument == "model" or not accepts(signature, ARGUMENTS)

    @property
    def is_missing(self) -> bool:
        return self.compiled and shutil.which("g++") is None

    def extends(self, *classes: type) -> bool:
        return isinstance(self.simulator, type) and issubclass(self.simulator, classes)

    @property
    def known(self) -> bool:
        """Whether it is in our tables. A third party's callable may not be hashable."""
        return any(self.simulator is simulator for simulator in KNOWN_COSTS)

    @property
    def costs(self) -> Costs:
        """A subclass of a known approximation is one too, and about as slow."""
        if self.known:
            return KNOWN_COSTS[self.simulator]
        for cls, costs in GILLESPY2_SOLVERS.items():
            if costs.kind != "exact" and self.extends(cls):
                return costs
        return _UNKNOWN

    @property
    def kind(self) -> Kind:
        return "approximate" if self.declared_approximate else self.costs.kind

    @property
    def compiled(self) -> bool:
        return self.known and self.name.endswith("CSolver")

    @property
    def is_plugin(self) -> bool:
        """Whether it is one of ours, or built on one: these keep flip records."""
        return self.extends(fim_model.NumbaSSASolver, fim_model.FlipSolver)

    @property
    def features(self) -> set[type]:
        """What it declares that it supports, such as ``gillespy2.Event``."""
        declare = getattr(self.simulator, "get_supported_features", None)
        return set(declare() or ()) if inspect.ismethod(declare) else set()

    @property
    def is_ours(self) -> bool:
        """Whether ``fim_model.simulate`` stands for its ``run``, which a subclass may have changed."""
        return self.known and self.is_plugin

    @property
    def package(self) -> str | None:
        """The distribution behind an adapter."""
        return _PACKAGES[self.name] if self.known and self.is_function else None

    @property
    def option(self) -> str:
        """How the command line names it."""
        if self.known:
            return self.name
        return f"{self.simulator.__module__}:{getattr(self.simulator, '__qualname__', self.name)}"

    @property
    def source_digest(self) -> str:
        return "" if self.known else source_digest(self.simulator)


def _code(item: object) -> Iterator[bytes]:
    """The file that defines a class or function, or else its bytecode, as in a notebook."""
    try:
        yield Path(inspect.getfile(item)).read_bytes()  # type: ignore[arg-type]
    except (OSError, TypeError):
        members = vars(item).values() if isinstance(item, type) else [item]
        for member in members:
            if inspect.isfunction(member):
                code = member.__code__
                constants = [value for value in code.co_consts if not inspect.iscode(value)]
                yield code.co_code + repr((code.co_names, constants)).encode()


def _parts(item: object, depth: int) -> Iterator[bytes]:
    """Its code, and the plain values that it was made with."""
    inner: list[object] = []
    if item is None or isinstance(item, str | Number):
        yield repr(item).encode()
    elif isinstance(item, list | tuple):
        inner = list(item)
    elif isinstance(item, dict):
        inner = list(item.items())
    elif isinstance(item, type):
        for base in item.__mro__[:-1]:
            yield from _code(base)
    elif isinstance(item, functools.partial):
        inner = [item.func, item.args, item.keywords]
    elif inspect.ismethod(item):
        inner = [item.__func__, item.__self__]
    elif inspect.isfunction(item):
        yield from _code(item)
        inner = [item.__qualname__, item.__defaults__, item.__kwdefaults__]
        for cell in item.__closure__ or ():
            with contextlib.suppress(ValueError):  # a cell that is still empty
                inner.append(cell.cell_contents)
    elif hasattr(item, "__wrapped__"):  # as by Numba, whose own state changes as it compiles
        inner = [item.__wrapped__]
    elif depth <= 1:  # a callable object, or the one whose method is the solver
        inner = [type(item), getattr(item, "__dict__", None)]
    if depth < _DEEPEST:
        for part in inner:
            yield from _parts(part, depth + 1)


def source_digest(simulator: object) -> str:
    """It changes when a third party's solver does, so that its old results are not taken for new."""
    return hashlib.sha256(b"\0".join(_parts(simulator, 0))).hexdigest()[:16]
