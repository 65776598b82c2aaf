"""The flags of ``fit`` in groups, some of which ``design`` shares, and what their text means."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from .._errors import InputError
from .flags import Seed, Sheet, Use, assignments, number_or_word, numbers, split_at_commas
from .model_flags import SbmlFlags

_PANEL = "For your own model"
_REPLICATES = 99

FitStates = Annotated[
    int | None,
    Option(
        "--max-states",
        min=1,
        help="The most states that one exact solution may use.",
        rich_help_panel=_PANEL,
    ),
]
Level = Annotated[float, Option(help="The confidence level of the intervals.")]


def _for_a_model(meaning: str, metavar: str | None = None) -> object:
    return Option(help=meaning, metavar=metavar, rich_help_panel=_PANEL)


def _data(meaning: str) -> object:
    return Option(help=meaning, metavar="TABLE", rich_help_panel="The data")


@dataclass(frozen=True)
class DataFlags:
    """The tables of measurements, and how to read them."""

    dwells: Annotated[
        Path | None,
        _data(
            "A table with a row for each stay: its state and duration. It may also have the columns censored "
            "(or event) and ensemble."
        ),
    ] = None
    frame: Annotated[
        float | None,
        Option(
            metavar="DT",
            help="The time between a film's frames, or 0 if durations are exact. Default: worked out from "
            "the data.",
        ),
    ] = None
    tracks: Annotated[
        Path | None,
        _data(
            "A table with a row for each cell in each frame: cell, time, and state or signal. It may also "
            "have parent. With --model, it has cell, time, and whatever was seen."
        ),
    ] = None
    counts: Annotated[
        Path | None, _data("A table with the count of R1 in each cell. It may also have its state.")
    ] = None
    column: Annotated[
        str | None,
        Option(
            metavar="COLUMN", help="The column of --counts to fit, by name or number, if it is not 'count'."
        ),
    ] = None
    plating: Annotated[
        Path | None,
        _data(
            "A table with a row for each culture: its start (on or off), the time, and the number on with "
            "the total or the number off. A percent or fraction on will also do."
        ),
    ] = None
    weights: Annotated[
        str | None,
        Option(
            metavar="COLUMN",
            help="The column that says how many observations each row stands for, as in a histogram.",
        ),
    ] = None
    histogram: Annotated[
        bool,
        Option(
            "--histogram",
            help="The column of --counts or --snapshots holds the numbers of cells with 0, 1, 2, ... "
            "molecules.",
        ),
    ] = False
    total: Annotated[
        int | None,
        Option(
            min=1,
            help="The number of observations in all, if the --weights or the --histogram are shares of it.",
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Use only the rows that have this value. Repeatable."),
    ] = None
    by: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Fit separately for each value in this column, and compare the fits."),
    ] = None
    use: Use = None
    sheet: Sheet = None
    example: Annotated[
        bool, Option("--example", help="Fit the switch to a simulated film that comes with fim-switch.")
    ] = False


@dataclass(frozen=True)
class SearchFlags:
    """What is held fixed, and how the rest is found. ``starts`` is None where the fit is to choose."""

    fix: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Fix a value and do not fit it, as in k1=1 or efficiency=0.4. Repeatable.",
        ),
    ] = None
    tie_k4: Annotated[bool, Option("--tie-k4", help="Fit one value for k4_on and k4_off.")] = False
    level: Level = 0.95
    bootstrap: Annotated[
        int | None,
        Option(
            min=0,
            help="The most simulated data sets to use in the test for control, or in that of --against. "
            f"Default {_REPLICATES}. With 0, the first is skipped, and the second is by chi-squared.",
        ),
    ] = None
    starts: Annotated[
        int | None,
        Option(min=1, help="The number of starting points for the search. With --model, the default is 4."),
    ] = 8
    seed: Seed = 1

    def fixed_rates(self) -> dict[str, float]:
        """``--fix`` for the switch, whose names may be spelt as their flags are."""
        fixed: dict[str, float] = {}
        for setting in self.fix or []:
            name, _, text = setting.partition("=")
            name = name.strip().lower().replace("-", "_")
            if name in fixed:
                raise InputError(f"--fix sets {name} twice")
            try:
                fixed[name] = float(text)
            except ValueError:
                raise InputError(f"--fix takes NAME=NUMBER, such as k1=1, not {setting!r}") from None
        return fixed

    def control_replicates(self) -> int:
        """By default the switch is tested for control, unless ``--fix`` has settled the question."""
        if self.bootstrap is not None:
            return self.bootstrap
        fixed = self.fixed_rates()
        k3 = [fixed.get("k3_on"), fixed.get("k3_off")]
        is_open = None in k3 and not any(k3)
        return _REPLICATES if is_open else 0


Conditions = Annotated[
    list[str] | None,
    Option(
        "--condition",
        metavar="NAME=A,B,...",
        help="The values of a parameter, or the labels in a column of --per. Repeatable.",
    ),
]


def conditions_in(items: list[str] | None, labelled: Collection[str]) -> dict[str, list[float | str]]:
    """From ``--condition``. The values of those that are ``labelled`` stay text."""
    conditions = {}
    for name, text in assignments("--condition", items).items():
        words = split_at_commas([text])
        conditions[name] = [word if name in labelled else number_or_word(word) for word in words]
    return conditions


def times_in(items: list[str]) -> list[float | None]:
    """From ``--times``. None stands for the steady state."""
    words = " ".join(items).replace(",", " ").split()
    try:
        return [None if word.lower() == "steady" else float(word) for word in words]
    except ValueError:
        raise InputError(f"--times takes numbers, or steady; not {' '.join(words)!r}") from None


@dataclass(frozen=True)
class DerivedFlags:
    """What is to be worked out from the fit."""

    interval: Annotated[
        list[str] | None,
        Option(
            metavar="FORMULA",
            help='Give the interval of a formula of the parameters, as in "kr / koff". Repeatable.',
        ),
    ] = None
    predict: Annotated[
        list[str] | None,
        Option(
            metavar="FORMULA",
            help='Predict the mean of a formula of the counts, such as M or "M >= 8". Repeatable.',
        ),
    ] = None
    times: Annotated[
        list[str] | None,
        Option(
            metavar="T,T,...",
            help="The times for --predict, where steady is the steady state. Default: steady.",
        ),
    ] = None
    condition: Conditions = None

    def __post_init__(self) -> None:
        if (self.times or self.condition) and not self.predict:
            raise InputError("--times and --condition say where to predict, and need --predict")
        times_in(self.times or [])
        conditions_in(self.condition, labelled=())


@dataclass(frozen=True)
class ModelExperiment:
    """Arguments of ``validation.fit`` and ``design``. A start in ``free`` is None if the model gives it."""

    free: dict[str, float | None]
    observe: dict[str, str]
    before: dict[str, float | str] | None
    fixed: dict[str, float]
    age: float | str | None
    per: dict[str, str]
    varies: dict[str, str]


@dataclass(frozen=True)
class ExperimentFlags:
    """What is unknown in a model, and how its cells were treated and seen."""

    free: Annotated[
        list[str] | None,
        _for_a_model(
            "A parameter to fit. The search starts at START, or at its value in the model. Repeatable.",
            "NAME[=START]",
        ),
    ] = None
    observe: Annotated[
        list[str] | None,
        _for_a_model(
            'How a column is measured, as in "spots=binomial(M, 0.4)" if 40% of M is seen. Repeatable.',
            "COLUMN=DRAW",
        ),
    ] = None
    before: Annotated[
        list[str] | None,
        _for_a_model(
            "Until time 0, the parameter had this value and cells were in the steady state. Repeatable.",
            "NAME=VALUE",
        ),
    ] = None
    steady: Annotated[
        bool,
        Option(
            "--steady",
            help="At time 0, cells were in the steady state, and not at the model's starting counts.",
            rich_help_panel=_PANEL,
        ),
    ] = False
    age: Annotated[
        str | None,
        Option(
            help="For cells that divide, their age in the steady state: a time since division, 'lineage' for "
            "all ages alike, or 'population' (the default) for a growing culture. Given with --before or "
            "--steady, those two words also apply to the rows that have a time.",
            metavar="AGE",
            rich_help_panel=_PANEL,
        ),
    ] = None

    per: Annotated[
        list[str] | None,
        _for_a_model(
            "Give a free parameter its own value for each label in a column. Repeatable.", "NAME=COLUMN"
        ),
    ] = None
    varies: Annotated[
        list[str] | None,
        _for_a_model(
            'Each cell draws its own value of a parameter, as in "kr=lognormal(log(kr), spread)". Up to two.',
            "NAME=DRAW",
        ),
    ] = None

    def parsed(self, fix: list[str] | None) -> ModelExperiment:
        """``fix`` is the command's ``--fix``."""
        items = split_at_commas(self.free)
        starts = numbers("--free", [item for item in items if "=" in item])
        names = [item.partition("=")[0].strip() for item in items]
        if not names or len(set(names)) < len(names):
            raise InputError("name each parameter to fit once, as in --free kon --free kr=50")
        before = {name: number_or_word(text) for name, text in assignments("--before", self.before).items()}
        return ModelExperiment(
            free={name: starts.get(name) for name in names},
            observe=assignments("--observe", self.observe),
            before=before if before or self.steady else None,
            fixed=numbers("--fix", fix),
            age=None if self.age is None else number_or_word(self.age.lower()),
            per=assignments("--per", self.per),
            varies=assignments("--varies", self.varies),
        )


@dataclass(frozen=True, kw_only=True)
class OwnModelFlags:
    """``--model``, and all the flags of ``fit`` that need it."""

    model: Annotated[
        Path | None,
        _for_a_model("Fit this model in place of the switch: SBML, StochSS or GillesPy2 JSON.", "FILE"),
    ] = None
    snapshots: Annotated[
        Path | None,
        _for_a_model(
            "A table with a row for each cell, and a column for each thing seen. It may also have the time, "
            "and a column for each parameter that the experiment varied.",
            "TABLE",
        ),
    ] = None
    experiment: ExperimentFlags
    bounds: Annotated[
        list[str] | None,
        _for_a_model("Search for a parameter only in this range. Repeatable.", "NAME=LOW:HIGH"),
    ] = None
    against: Annotated[
        list[str] | None,
        _for_a_model(
            "Test the fit against the simpler model in which this parameter is fixed. With no value, it is "
            "the same in all cells, whatever --per or --varies says. Repeatable.",
            "NAME[=VALUE]",
        ),
    ] = None
    ignore: Annotated[list[str] | None, _for_a_model("Leave out this column. Repeatable.", "COLUMN")] = None
    save: Annotated[
        Path | None, _for_a_model("Save the fitted model: .xml for SBML, .mdl for StochSS, or .json.", "FILE")
    ] = None
    max_states: FitStates = None
    workers: Annotated[
        int | None,
        _for_a_model(
            "The number of processes on this machine. Default: one for each core, if the fit is long."
        ),
    ] = None
    scheduler: Annotated[
        str | None, _for_a_model("Run on the Dask cluster whose scheduler has this address.", "ADDRESS")
    ] = None
    model_example: Annotated[
        bool,
        Option(
            "--model-example",
            help="Fit an example model to a simulated film. Both come with fim-switch.",
            rich_help_panel=_PANEL,
        ),
    ] = False
    sbml: SbmlFlags

    def parsed_bounds(self) -> dict[str, tuple[float, float]]:
        bounds = {}
        for name, text in assignments("--bounds", self.bounds).items():
            low, _, high = text.partition(":")
            try:
                bounds[name] = (float(low), float(high))
            except ValueError:
                raise InputError(
                    f"--bounds takes NAME=LOW:HIGH, such as kr=5:80, not '{name}={text}'"
                ) from None
        return bounds
