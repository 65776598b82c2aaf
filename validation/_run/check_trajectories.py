"""A report on trajectories that were made elsewhere."""

import math
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import gillespy2
import pandas as pd

import analytic
from analytic._internal import Rates
from fim_model._internal import from_model

from .._check.families import check_recording, most_alarms
from .._check.simulators import Kind
from .._errors import InputError
from .._inputs import RATES, Trajectories, expand_grid, read_trajectories
from .._model_file import ModelFile
from .._versions import decisive_versions, recorded_versions
from .collector import Collector
from .records import Description, Settings, SolverEntry
from .report import Report
from .settings import ALPHA, grid_digest, positive, state_limit, whole
from .subject import formulas_of, model_digest, model_name, switch_rates


def _one_point(rates: Any) -> pd.DataFrame:
    if isinstance(rates, analytic.Switch):
        rates = rates.rates
    if isinstance(rates, pd.Series):
        rates = rates.to_dict()
    if not isinstance(rates, Mapping):
        raise InputError(f"rates must be a dict, an analytic.Switch, a model or its file, not {rates!r}")
    grid = expand_grid({"name": "given rates", **rates})
    if len(grid) > 1:
        raise InputError("give one value for each rate: the one that the trajectories were made with")
    return grid


def _options(
    grid: pd.DataFrame, model_file: ModelFile | None, kind: Kind, alpha: float, seed: int
) -> list[str]:
    words = model_file.flags() if model_file else []
    if not model_file and "k1" not in grid:
        words += ["--model", "SAVED_MODEL_FILE"]
    for name in () if words else RATES:
        words += ["--" + name.replace("_", "-"), repr(float(grid[name].iloc[0]))]
    if kind == "approximate":
        words.append("--approximate")
    if alpha != ALPHA:
        words += ["--alpha", str(alpha)]
    return [*words, "--seed", str(seed)]


def check(
    table: Any,
    rates: Any = None,
    *,
    model: gillespy2.Model | str | os.PathLike[str] | None = None,
    approximate: bool = False,
    alpha: float = ALPHA,
    seed: int = 1,
    encoding: str | None = None,
    sheet: str | None = None,
    use: Mapping[str, str] | None = None,
    any_start: bool = False,
    max_states: int | None = None,
) -> Report:
    """Compare trajectories made elsewhere with the exact solution.

    Args:
        table: A DataFrame or a file with the columns ``trajectory``, ``time``, ``R1`` and ``S_on``; an xarray
            Dataset of those; or GillesPy2's ``Results``. The output times may be any.
        rates: The rates that they were made with, per the table's unit of time. A dict, an
            ``analytic.Switch``, or a model or model file, whose species then name the columns.
        model: In place of the rates, any ``gillespy2.Model`` or model file. Each species has a column, and is
            judged.
        approximate: If true, a disagreement is ``biased`` instead of ``fail``.
        alpha: The most that the chance of any false alarm may be.
        seed: Breaks the ties between equal counts.
        encoding: The code page of a text file that is not Unicode.
        sheet: The sheet of a workbook.
        use: The column for a role, by name or by number from 1, such as ``{"R1": "S3"}``. Columns that are
            joined by ``+`` together name a trajectory.
        any_start: If 20 or more trajectories share a start, it must be the ``model``'s, unless this is true.
            Starts that vary are always allowed, and so is any start of a switch that is given as ``rates``.
        max_states: The most states for a model's exact solution. By default, those that take about 15 s.

    Returns:
        A ``Report``.

    >>> import fim_model
    >>> rates = dict(k1=1, k2=5, k3_on=1, k4=0.5)
    >>> model = fim_model.FimSwitch(**rates)
    >>> paths = fim_model.simulate(model, t=10, increment=1, trajectories=2000, seed=1)
    >>> check(paths, rates).passed, check(paths, rates | {"k2": 6}).passed
    (True, False)
    """
    alpha, seed = positive("alpha", alpha, 1), whole("seed", seed, 0, math.inf)
    if (rates is None) == (model is None):
        raise InputError("give either the switch's rates or a model")
    model_file = ModelFile.of(given := rates if model is None else model)
    given = model_file.load() if model_file else given
    network: Any = given if model is not None or isinstance(given, gillespy2.Model) else None
    if network is not None:
        from_model(network)  # which says what is wrong with anything else
    elif any_start:
        raise InputError("any_start concerns the start of a model, and rates alone have none")
    max_states = state_limit(max_states, network)
    rates = given if network is None else switch_rates(network)
    grid = _one_point(rates) if network is None or rates else pd.DataFrame({"name": [model_name(network)]})
    recording = read_trajectories(table, network, encoding, sheet, use)
    kind: Kind = "approximate" if approximate else "exact"
    any_start = bool(any_start) or (model is None and network is not None and bool(rates))
    tests = most_alarms(None, len(network.listOfSpecies)) if network and recording.whole else 0
    row_alpha = alpha / (tests + most_alarms(None, None) * bool(recording.switch))
    stated = Rates(*grid[list(RATES)].iloc[0].tolist()) if recording.switch else None
    result, notes = check_recording(recording, stated, network, kind, row_alpha, seed, any_start, max_states)
    recorded = cast(Trajectories, recording.switch or recording.whole)

    file = os.fspath(table) if isinstance(table, str | os.PathLike) else None
    words = [
        "fim-switch",
        "check",
        file or "TRAJECTORIES.csv",
        *_options(grid, model_file, kind, alpha, seed),
    ]
    words += ["--any-start"] * any_start + (["--max-states", str(max_states)] if max_states else [])
    words += ["--sheet", sheet] if sheet else []
    words += [word for role, column in (use or {}).items() for word in ("--use", f"{role}={column}")]
    trajectories = recorded.firsts.size
    size = f"{trajectories:,} trajectories" if trajectories > 1 else "one trajectory"
    settings = Settings(
        grid=grid_digest(grid),
        model=None if network is None else model_digest(network),
        solvers=[SolverEntry(Path(file).name if file else "trajectories", kind, recorded.digest)],
        trajectories=trajectories,
        seed=seed,
        alpha=alpha,
        versions=decisive_versions(),
        max_states=max_states,
        any_start=any_start,
    )
    description = Description(
        settings=settings,
        row_alpha=row_alpha,
        versions=recorded_versions(),
        command=shlex.join([*words, *(["--encoding", encoding] if encoding else [])]),
        grid_file=None,
        notes=[
            f"Checked {(recorded.events or recorded).index.size - trajectories:,} steps of {size}.",
            *dict.fromkeys(notes),
        ],
        topic="switch" if network is None else "model",
        formulas={} if network is None else formulas_of(network),
    )
    collector = Collector(description, grid)
    collector.add(0, 0, result)
    return collector.report()
