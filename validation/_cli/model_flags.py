"""The groups of flags that say which model a command works on, how it starts, and for how long it runs."""

import math
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .._errors import InputError
from .._model_file import ModelFile
from .flags import flag_of

if TYPE_CHECKING:
    import gillespy2

_PANEL = "The model: the rates of the switch, all per one unit of time, or a file"
_SBML_PANEL = "How to read an SBML file"
_REQUIRED_RATES = ("k1", "k2", "k3_on", "k4_on", "k4_off")
# GillesPy2 checks a timespan, and a model file holds it, as a list of Python numbers.
_BYTES_PER_TIME = 100


def _rate(name: str, meaning: str) -> object:
    spellings = dict.fromkeys([flag_of(name), f"--{name}"])
    return Option(*spellings, help=meaning, metavar="RATE", rich_help_panel=_PANEL)


@dataclass(frozen=True)
class RateFlags:
    k1: Annotated[
        float | None,
        _rate("k1", "Rate at which each molecule of the recombinase R1 (FimE) decays or is diluted."),
    ] = None
    k2: Annotated[
        float | None, _rate("k2", "Molecules of R1 made per unit of time, while the switch is on.")
    ] = None
    k3_on: Annotated[float | None, _rate("k3_on", "Rate of flipping from on to off, per molecule of R1.")] = (
        None
    )
    k3_off: Annotated[
        float | None, _rate("k3_off", "Rate of flipping from off to on, per molecule of R1. Default 0.")
    ] = None
    k4_on: Annotated[
        float | None, _rate("k4_on", "Rate of flipping from on to off without R1 (by FimB).")
    ] = None
    k4_off: Annotated[
        float | None, _rate("k4_off", "Rate of flipping from off to on without R1 (by FimB).")
    ] = None
    k4: Annotated[float | None, _rate("k4", "Sets both --k4-on and --k4-off.")] = None

    def given(self) -> dict[str, float]:
        return {name: rate for name, rate in asdict(self).items() if rate is not None}

    def complete(self, stand_in: float | None) -> dict[str, float]:
        """The switch's rates by name. One that has no flag takes the ``stand_in``, or else is an error."""
        rates = self.given()
        if "k4" in rates:
            if "k4_on" in rates or "k4_off" in rates:
                raise InputError("--k4 sets both --k4-on and --k4-off, so they cannot be given as well")
            rates["k4_on"] = rates["k4_off"] = rates.pop("k4")
        if stand_in is not None:
            return dict.fromkeys(_REQUIRED_RATES, stand_in) | rates
        absent = [flag_of(name) for name in _REQUIRED_RATES if name not in rates]
        if absent:
            raise InputError(f"the switch needs all its rates: give {', '.join(absent)}, or --model FILE")
        return rates


@dataclass(frozen=True)
class SbmlFlags:
    """How to read the file of ``--model``. These are options of ``fim_model.load``."""

    amounts: Annotated[
        str | None,
        Option(
            metavar="UNIT",
            help="The unit of the amounts in an SBML file: molecules (the default), moles, mmol, umol, nmol, "
            "pmol or fmol. Give 'declared' for the unit that the file states, or the number of molecules in "
            "one unit.",
            rich_help_panel=_SBML_PANEL,
        ),
    ] = None
    combinatorial: Annotated[
        bool,
        Option(
            "--combinatorial",
            help="In an SBML file, read the rate k*A^2 of a reaction between two A as k*A*(A-1).",
            rich_help_panel=_SBML_PANEL,
        ),
    ] = False
    round_counts: Annotated[
        bool,
        Option(
            "--round-counts",
            help="Round a count to a whole number where the model file starts with a fraction, or sets one.",
            rich_help_panel=_SBML_PANEL,
        ),
    ] = False

    def given(self) -> dict[str, str | bool]:
        return {name: value for name, value in asdict(self).items() if value not in (None, False)}

    def file(self, path: Path) -> ModelFile:
        return ModelFile(os.fspath(path), self.given())

    def file_if_any(self, path: Path | None) -> ModelFile | None:
        if path is not None:
            return self.file(path)
        given = list(self.given())
        if given:
            raise InputError(f"{flag_of(given[0])} says how to read a --model, and there is none")
        return None


State = Annotated[
    str | None, Option(metavar="on|off", help="The state of the switch at time 0. Default off.")
]
Count = Annotated[int | None, Option("--n", help="The molecules of R1 at time 0. Default 0.")]


@dataclass(frozen=True)
class StartFlags:
    """The cell at time 0, for a switch that is given by its rates."""

    copies: Annotated[
        int | None,
        Option(min=1, help="The number of copies of the switch in a cell. They share R1. Default 1."),
    ] = None
    state: State = None
    n: Count = None

    def given(self) -> list[str]:
        return [name for name in ("state", "n", "copies") if getattr(self, name) is not None]


@dataclass(frozen=True)
class ModelChoice:
    """What the flags describe: the switch with these ``rates`` and ``start``, or else a model ``file``."""

    rates: dict[str, float]
    start: StartFlags
    file: ModelFile | None

    def model(self) -> "gillespy2.Model":
        import fim_model

        if self.file is not None:
            return self.file.load()
        start = self.start
        state = "off" if start.state is None else start.state
        return fim_model.FimSwitch(**self.rates, state=state, n=start.n or 0, copies=start.copies or 1)


@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    """The rates of the switch, or a file in their place."""

    rates: RateFlags
    model: Annotated[
        Path | None,
        Option(
            help="A model file to use in place of the rates: SBML, StochSS or GillesPy2 JSON.",
            metavar="FILE",
            rich_help_panel=_PANEL,
        ),
    ] = None
    sbml: SbmlFlags

    def choice(self, start: StartFlags, stand_in: float | None = None) -> ModelChoice:
        """A rate that has no flag takes the ``stand_in``, if there is one."""
        file = self.sbml.file_if_any(self.model)
        if file is None:
            return ModelChoice(self.rates.complete(stand_in), start, None)
        given = [*self.rates.given(), *start.given()]
        if given:
            raise InputError(
                f"{flag_of(given[0])} cannot go with --model, because the file has its own rates and start"
            )
        return ModelChoice({}, start, file)


def check_end(end: float | None) -> None:
    if end is not None and not 0 < end < math.inf:
        raise InputError(f"--t must be positive and finite, not {end}")


@dataclass(frozen=True)
class TimespanFlags:
    t: Annotated[
        float | None, Option("--t", help="The end time. Default: that of the model file, or 100.")
    ] = None
    points: Annotated[
        int | None,
        Option(
            min=2, max=10**8, help="The number of output times. Default: that of the model file, or 1001."
        ),
    ] = None

    def count_times(self, model: "gillespy2.Model") -> int:
        if self.points:
            return self.points
        return 1001 if model.tspan is None else max(2, len(model.tspan))

    def apply_to(self, model: "gillespy2.Model") -> None:
        """Give the model a timespan, keeping whatever the flags leave of the one it has."""
        import numpy as np

        from fim_model._internal import require_memory

        if model.tspan is None or self.t or self.points:
            points = self.count_times(model)
            require_memory(points * _BYTES_PER_TIME, "ask for fewer --points")
            last = 100 if model.tspan is None else model.tspan[-1]
            model.timespan(np.linspace(0, self.t or last, points))
