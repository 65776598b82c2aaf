"""A report on trajectories that were made elsewhere."""

import math
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gillespy2
import pandas as pd

import analytic
import fim_model
from analytic._internal import Rates

from .._checks import judge_recorded
from .._inputs import RATES, expand_grid, read_trajectories
from .._model_file import ModelFile
from .._simulators import Kind
from .collector import Collector
from .records import Description, Settings, SolverEntry
from .report import Report
from .settings import ALPHA, decisive_versions, grid_digest, positive, recorded_versions, whole


def _one_point(rates: Any) -> pd.DataFrame:
    if isinstance(rates, analytic.Switch):
        rates = rates.rates
    if isinstance(rates, pd.Series):
        rates = rates.to_dict()
    if not isinstance(rates, Mapping):
        raise ValueError(f"rates must be a dict, an analytic.Switch, a model or its file, not {rates!r}")
    grid = expand_grid({"name": "given rates", **rates})
    if len(grid) > 1:
        raise ValueError("give one value for each rate: the one that the trajectories were made with")
    return grid


def _options(
    grid: pd.DataFrame, model_file: ModelFile | None, kind: Kind, alpha: float, seed: int
) -> list[str]:
    words = model_file.flags() if model_file else []
    for name in () if model_file else RATES:
        words += ["--" + name.replace("_", "-"), repr(float(grid[name].iloc[0]))]
    if kind == "approximate":
        words.append("--approximate")
    if alpha != ALPHA:
        words += ["--alpha", str(alpha)]
    return [*words, "--seed", str(seed)]


def check(
    table: Any,
    rates: Any,
    *,
    approximate: bool = False,
    alpha: float = ALPHA,
    seed: int = 1,
    encoding: str | None = None,
    sheet: str | None = None,
    use: Mapping[str, str] | None = None,
) -> Report:
    """Compare trajectories made elsewhere with the exact solution.

    Args:
        table: A DataFrame or a file with the columns ``trajectory``, ``time``, ``R1`` and ``S_on``; an xarray
            Dataset of those; or GillesPy2's ``Results``. Trajectories may have any starts and output times.
        rates: The rates that they were made with, per the table's unit of time. A dict, an
            ``analytic.Switch``, or a model or model file, whose species then name the columns.
        approximate: If true, a disagreement is ``biased`` instead of ``fail``.
        alpha: The most that the chance of any false alarm may be.
        seed: Breaks the ties between equal counts.
        encoding: The code page of a text file that is not Unicode.
        sheet: The sheet of a workbook.
        use: The column for a role, by name or by number from 1, such as ``{"R1": "S3"}``. Columns that are
            joined by ``+`` together name a trajectory.

    Returns:
        A ``Report``.

    >>> import fim_model
    >>> rates = dict(k1=1, k2=5, k3_on=1, k4=0.5)
    >>> model = fim_model.FimSwitch(**rates)
    >>> paths = fim_model.simulate(model, t=10, increment=1, number_of_trajectories=2000, seed=1)
    >>> check(paths, rates).passed, check(paths, rates | {"k2": 6}).passed
    (True, False)
    """
    alpha, seed = positive("alpha", alpha, 1), whole("seed", seed, 0, math.inf)
    model_file = ModelFile.of(rates)
    model = model_file.load() if model_file else rates if isinstance(rates, gillespy2.Model) else None
    grid = _one_point(rates if model is None else fim_model.rates_of(model))
    recorded = read_trajectories(table, model, encoding, sheet, use)
    kind: Kind = "approximate" if approximate else "exact"
    judgement = judge_recorded(recorded, Rates(*grid[list(RATES)].iloc[0].tolist()), kind, alpha, seed)

    file = os.fspath(table) if isinstance(table, str | os.PathLike) else None
    words = [
        "fim-switch",
        "check",
        file or "TRAJECTORIES.csv",
        *_options(grid, model_file, kind, alpha, seed),
    ]
    words += ["--sheet", sheet] if sheet else []
    words += [word for role, column in (use or {}).items() for word in ("--use", f"{role}={column}")]
    trajectories = recorded.firsts.size
    size = f"{trajectories:,} trajectories" if trajectories > 1 else "one trajectory"
    settings = Settings(
        grid=grid_digest(grid),
        model=None,
        solvers=[SolverEntry(Path(file).name if file else "trajectories", kind, recorded.digest)],
        trajectories=trajectories,
        seed=seed,
        alpha=alpha,
        versions=decisive_versions(),
    )
    description = Description(
        settings=settings,
        row_alpha=judgement.row_alpha,
        versions=recorded_versions(),
        command=shlex.join([*words, *(["--encoding", encoding] if encoding else [])]),
        grid_file=None,
        notes=[
            f"Checked {(recorded.events or recorded).index.size - trajectories:,} steps of {size}.",
            *recorded.notes,
            *judgement.notes,
        ],
    )
    collector = Collector(description, grid)
    collector.add(0, 0, judgement.result)
    return collector.report()
