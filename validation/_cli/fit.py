"""The commands that work with measurements: fit, and design for those that are yet to be made."""

import shutil
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Context, Exit, Option

from .._errors import REFUSALS, ColumnWarning, InputError
from .._output import FIGURE_FORMATS, SCREEN, write_json
from .destinations import check_files, check_report_folder, claimed_folder
from .fit_flags import (
    Conditions,
    DataFlags,
    DerivedFlags,
    ExperimentFlags,
    FitStates,
    Level,
    OwnModelFlags,
    SearchFlags,
    conditions_in,
    times_in,
)
from .fitters import ModelFitter, SwitchFitter
from .flags import Encoding, assignments, flag_of, split_at_commas, values_in
from .model_flags import SbmlFlags

if TYPE_CHECKING:
    from .._fit import GroupFits
    from .._inputs import ModelNames, Reading
    from .._report.fits import Derived

_EXAMPLES = Path(__file__).parents[1] / "examples"
_SWITCH_FILM = _EXAMPLES / "simulated_film.csv"
_SWITCH_NOTE = "These data are simulated, with k1 = 1, k2 = 5, k3_on = 1, k3_off = 0 and k4 = 0.1."
_TWO_COPIES = _EXAMPLES / "two_copies.xml"
_TWO_COPIES_FILM = _EXAMPLES / "two_copies_film.csv"
_TWO_COPIES_NOTE = "These data are simulated: two copies with no control, at k4_on = 0.2 and k4_off = 0.1."

_ONLY_FOR_THE_SWITCH = ("dwells", "counts", "column", "plating", "example", "tie_k4")

_DESIGN_FORMAT = 1
_DESIGN_FIELDS = (
    "parameters",
    "errors",
    "intervals",
    "even_errors",
    "not_identified",
    "combinations",
    "rivals",
    "level",
)


def _with_model_example(
    data: DataFlags, search: SearchFlags, own_model: OwnModelFlags
) -> tuple[DataFlags, SearchFlags, OwnModelFlags]:
    """The flags that ``--model-example`` stands for, wherever the user has given none."""
    if own_model.model or data.tracks or own_model.snapshots:
        raise InputError("--model-example is simulated, and cannot be mixed with your own model or tables")
    experiment = replace(
        own_model.experiment,
        free=own_model.experiment.free or ["k3_on", "k4_on", "k4_off"],
        observe=own_model.experiment.observe or ["signal=normal(100 + 60 * GFP, 40)"],
        steady=True,
    )
    return (
        replace(data, tracks=_TWO_COPIES_FILM),
        replace(search, starts=search.starts or 1),
        replace(own_model, model=_TWO_COPIES, experiment=experiment),
    )


def _refuse_flags_of_the_other_fit(data: DataFlags, search: SearchFlags, own_model: OwnModelFlags) -> None:
    if own_model.model:
        values = values_in(data) | values_in(search)
        misplaced = {name: values[name] for name in _ONLY_FOR_THE_SWITCH}
        advice = "is for the switch. With --model, give --snapshots or --tracks"
    else:
        misplaced = values_in(own_model)
        advice = "needs --model"
    for name, value in misplaced.items():
        is_left_out = value is None or value is False or value == []  # 0 is given, though it equals False
        if not is_left_out:
            raise InputError(f"{flag_of(name)} {advice}")


def _files(data: DataFlags, own_model: OwnModelFlags) -> dict[str, Path]:
    """The tables to read, by kind."""
    by_kind = {
        "dwells": data.dwells,
        "snapshots": own_model.snapshots,
        "tracks": data.tracks,
        "counts": data.counts,
        "plating": data.plating,
    }
    files = {kind: path for kind, path in by_kind.items() if path}
    if data.column is not None and not data.counts:
        raise InputError("--column picks a column of --counts, which was not given")
    if data.example:
        if files:
            raise InputError("--example is simulated, and cannot be mixed with measurements")
        return {"tracks": _SWITCH_FILM}
    if not files and own_model.model:
        raise InputError("give --snapshots or --tracks, or try --model-example")
    if not files:
        raise InputError("give at least one of --dwells, --tracks, --counts and --plating, or try --example")
    has_a_column_for_each_time = any("columns" in use for use in data.use or ())
    if own_model.model and data.frame is not None and not has_a_column_for_each_time:
        raise InputError("with --model, times are taken as they are: --frame is only for --use time=columns")
    return files


def _reading(data: DataFlags, encoding: str | None, names: "ModelNames | None") -> "Reading":
    from .._inputs import Reading

    return Reading(
        column=data.column,
        weights=data.weights,
        histogram=data.histogram,
        total=data.total,
        frame=data.frame,
        where=tuple(data.where or ()),
        by=data.by,
        sheet=data.sheet,
        encoding=encoding,
        use=assignments("--use", data.use),
        model=names,
    )


@contextmanager
def _recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """They are recorded so that the page and the JSON can carry them too."""
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        warnings.filterwarnings("ignore", "The fit did not converge")  # the notes say so
        # The reader of files has said the same of each table, in terms of flags.
        warnings.simplefilter("ignore", ColumnWarning)
        yield caught


def _show_warnings(caught: list[warnings.WarningMessage], shown: list[str]) -> None:
    """Print each that is not among those ``shown``, and add it to them."""
    for message in (str(warning.message) for warning in caught):
        if message not in shown:
            print(f"warning: {message}", file=sys.stderr)
            shown.append(message)


def _derived(groups: "GroupFits", flags: DerivedFlags, labelled: Collection[str]) -> dict[str, "Derived"]:
    """By group, for those whose fit converged."""
    from .._fit import estimates_from
    from .._report.fits import Derived

    times = times_in(flags.times or ["steady"])
    conditions = conditions_in(flags.condition, labelled)
    derived = {}
    for group, result in groups.fits.items():
        if result.converged and (flags.interval or flags.predict):
            predictions = {
                formula: result.predict(formula, times, conditions) for formula in flags.predict or ()
            }
            derived[group] = Derived(estimates_from(result, flags.interval or []), predictions)
    return derived


def fit(
    *,
    context: Context,
    data: DataFlags,
    search: SearchFlags,
    encoding: Encoding = None,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write report.html and fit.json. Default: fim-fit, with a number if that is taken.",
        ),
    ] = None,
    derived: DerivedFlags,
    figures: Annotated[
        str | None, Option(metavar="pdf|svg|png", help="Also write each of the report's figures as a file.")
    ] = None,
    own_model: OwnModelFlags,
) -> None:
    """Fit the switch, or your own model, to measurements of cells.

    For the switch, it also tests for control: whether the recombinase flips the switch that makes it. The
    exit status is 1 if the fit does not converge.
    """
    # The default in the help is the switch's. A model's fit has another.
    if getattr(context.get_parameter_source("starts"), "name", "") == "DEFAULT":
        search = replace(search, starts=None)
    if own_model.model_example:
        data, search, own_model = _with_model_example(data, search, own_model)
    _refuse_flags_of_the_other_fit(data, search, own_model)
    files = _files(data, own_model)
    if figures not in (None, *FIGURE_FORMATS):
        raise InputError(f"--figures must be one of {', '.join(FIGURE_FORMATS)}, not {figures!r}")
    check_report_folder(out, "fim-fit", "fit.json", "frames.csv", "predictions.csv")
    fitter: SwitchFitter | ModelFitter
    if own_model.model:
        fitter = ModelFitter(own_model.sbml.file(own_model.model), own_model, search, data.by)
    else:
        fitter = SwitchFitter(search, data.frame)
    from .._fit import grouped
    from .._inputs import read_measurements

    warned: list[str] = []
    with _recorded_warnings() as caught:
        measurements = read_measurements(files, _reading(data, encoding, fitter.column_names()))
        if data.example or own_model.model_example:
            caught.clear()  # the user can do nothing about an example's tables
            warnings.warn(_SWITCH_NOTE if data.example else _TWO_COPIES_NOTE, stacklevel=1)
        _show_warnings(caught, warned)
        groups = grouped(measurements, data.by or "", fitter.fit)
        refusal = None
        try:
            answers = _derived(groups, derived, fitter.labelled)
        except REFUSALS as error:  # the fit itself is still written
            refusal = error
            answers = {}
    _show_warnings(caught, warned)

    report = replace(fitter.report(groups, measurements, warned), derived=answers)
    print(*report.lines(), sep="\n")
    with claimed_folder(out, "fim-fit") as folder:
        written = [str(folder / "report.html"), *report.save(folder, figures)]
        if own_model.model_example:
            for example in (_TWO_COPIES, _TWO_COPIES_FILM):
                shutil.copy(example, folder)
                written.append(example.name)
    print(f"Wrote {', '.join(written[:-1])} and {written[-1]}")
    if not all(result.converged for result in groups.fits.values()):
        raise Exit(1)
    if own_model.save:
        with _recorded_warnings() as caught:
            groups.fits[""].save(own_model.save)
        _show_warnings(caught, warned)
        print(f"Wrote the fitted model to {own_model.save}")
    if refusal:
        raise refusal


def design(
    *,
    model: Annotated[
        Path,
        Option(
            metavar="FILE",
            help="The model, with your best guess at its values: SBML, StochSS or GillesPy2 JSON.",
        ),
    ],
    times: Annotated[
        list[str],
        Option(
            metavar="T ...", help="The times at which you could measure. Give 'steady' for the steady state."
        ),
    ],
    cells: Annotated[int, Option(min=1, help="The number of cells that you can measure in all.")],
    more_times: Annotated[list[str] | None, Argument(hidden=True, metavar="")] = None,
    observed: Annotated[
        list[str] | None, Option(metavar="SPECIES", help="A species that is counted exactly. Repeatable.")
    ] = None,
    condition: Conditions = None,
    experiment: ExperimentFlags,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Replace one of the model's values. Repeatable.")
    ] = None,
    max_states: FitStates = None,
    target: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Make the interval of this one parameter as tight as possible. Default: all of them "
            "together.",
        ),
    ] = None,
    level: Level = 0.95,
    json: Annotated[
        Path | None, Option(metavar="FILE", help="Save the plan as JSON. Give - to print it.")
    ] = None,
    sbml: SbmlFlags,
) -> None:
    """Plan an experiment: what to measure, how tight each interval will be, and what cannot be found."""
    setup = experiment.parsed(fix)
    candidates = times_in([*times, *(more_times or [])])
    check_files({"JSON": json}, model)
    from .._fit import design as plan_experiment
    from .._progress import showing_progress

    with showing_progress(quiet_seconds=2) as update:
        plan = plan_experiment(
            sbml.file(model),
            **asdict(setup),
            times=candidates,
            conditions=conditions_in(condition, setup.per.values()),
            cells=cells,
            observed=split_at_commas(observed),
            max_states=max_states,
            target=target,
            level=level,
            progress=update,
        )
    if json != SCREEN:
        print(plan)
    if json:
        heading = {"kind": "design", "format": _DESIGN_FORMAT, "version": metadata.version("fim-switch")}
        settings = plan.cells.index.to_frame().to_dict("list")
        shares = {"times": settings.pop("time"), "conditions": settings, "cells": plan.cells}
        write_json(json, heading | shares | {name: getattr(plan, name) for name in _DESIGN_FIELDS})
