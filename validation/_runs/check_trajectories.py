"""A report on trajectories that were made elsewhere."""

import math
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any, cast

import gillespy2
import numpy as np
import pandas as pd

import analytic
import fim_model
from analytic._internal import Rates
from fim_model._internal import unguarded

from .._checks import (
    RECORDED_TESTS,
    SPECIES,
    Finding,
    judge_given,
    judge_recorded,
    model_tests,
    not_judged,
    result_of,
)
from .._inputs import RATES, Recording, Trajectories, expand_grid, read_trajectories
from .._model_file import ModelFile
from .._simulators import Kind
from .collector import Collector
from .records import Description, Settings, SolverEntry
from .report import Report
from .settings import ALPHA, decisive_versions, grid_digest, positive, recorded_versions, whole
from .subject import formulas_of, model_digest, model_name, switch_rates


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
    if not model_file and "k1" not in grid:
        words += ["--model", "SAVED_MODEL_FILE"]
    for name in () if words else RATES:
        words += ["--" + name.replace("_", "-"), repr(float(grid[name].iloc[0]))]
    if kind == "approximate":
        words.append("--approximate")
    if alpha != ALPHA:
        words += ["--alpha", str(alpha)]
    return [*words, "--seed", str(seed)]


def _judged(
    recording: Recording,
    grid: pd.DataFrame,
    model: gillespy2.Model | None,
    kind: Kind,
    alpha: float,
    seed: int,
) -> tuple[list[Finding], list[str]]:
    findings, notes = [], []
    if recording.switch:
        judgement = judge_recorded(
            recording.switch, Rates(*grid[list(RATES)].iloc[0].tolist()), kind, alpha, seed
        )
        findings, notes = judgement.findings, judgement.notes
    if model is not None and (own := recording.whole):
        rng, absent = (
            np.random.default_rng([seed, int(own.digest, 16)]),
            [SPECIES + name for name in recording.missing],
        )
        findings += [item for item in judge_given(own, model, kind, alpha, rng) if item.check not in absent]
        notes += own.notes if not recording.switch else ()
    elif model is not None:
        present = model.listOfSpecies.keys() - {*recording.missing, *fim_model.species_of(model).values()}
        findings += not_judged(sorted(present), "the table lacks some species, or some of their changes")
    return findings + not_judged(recording.missing, "it has no column"), notes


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
) -> Report:
    """Compare trajectories made elsewhere with the exact solution.

    Args:
        table: A DataFrame or a file with the columns ``trajectory``, ``time``, ``R1`` and ``S_on``; an xarray
            Dataset of those; or GillesPy2's ``Results``. Trajectories may have any starts and output times.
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
    if (rates is None) == (model is None):
        raise ValueError("give either the switch's rates or a model")
    model_file = ModelFile.of(given := rates if model is None else model)
    given = model_file.load() if model_file else given
    network = unguarded(given) if model is not None or isinstance(given, gillespy2.Model) else None
    rates = given if network is None else switch_rates(network)
    grid = _one_point(rates) if network is None or rates else pd.DataFrame({"name": [model_name(network)]})
    recording = read_trajectories(table, network, encoding, sheet, use)
    kind: Kind = "approximate" if approximate else "exact"
    row_alpha = alpha / (
        RECORDED_TESTS * bool(recording.switch) + (model_tests(network) if network and recording.whole else 0)
    )
    findings, notes = _judged(recording, grid, network, kind, row_alpha, seed)
    recorded = cast(Trajectories, recording.switch or recording.whole)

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
        model=None if network is None else model_digest(network),
        solvers=[SolverEntry(Path(file).name if file else "trajectories", kind, recorded.digest)],
        trajectories=trajectories,
        seed=seed,
        alpha=alpha,
        versions=decisive_versions(),
    )
    description = Description(
        settings=settings,
        row_alpha=row_alpha,
        versions=recorded_versions(),
        command=shlex.join([*words, *(["--encoding", encoding] if encoding else [])]),
        grid_file=None,
        notes=[
            f"Checked {(recorded.events or recorded).index.size - trajectories:,} steps of {size}.",
            *dict.fromkeys([*recorded.notes, *notes]),
        ],
        topic="switch" if network is None else "model",
        formulas={} if network is None else formulas_of(network),
    )
    collector = Collector(description, grid)
    collector.add(0, 0, result_of(findings, kind, row_alpha, math.nan))
    return collector.report()
