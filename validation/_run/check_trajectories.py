"""A report on trajectories that were made elsewhere."""

import math
import os
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import gillespy2
import pandas as pd

import analytic
from fim_model._internal import from_model, whole

from .._check.families import check_recording, most_alarms
from .._check.simulators import Kind
from .._errors import InputError
from .._inputs import Recording, Trajectories, expand_grid, read_trajectories
from .._model_file import ModelFile
from .._versions import decisive_versions, recorded_versions
from .collector import Collector
from .records import (
    ALPHA,
    Description,
    Settings,
    SolverEntry,
    as_flags,
    grid_digest,
    positive,
    state_limit,
    statistical_flags,
)
from .report import Report
from .subject import UNSAVED_MODEL, formulas_of, model_digest, model_name, rates_in, switch_rates


def _one_point(rates: object) -> pd.DataFrame:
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


@dataclass(frozen=True, eq=False)
class _StatedSource:
    """What the trajectories are said to be made with. The ``grid`` has one point, with a switch's rates."""

    grid: pd.DataFrame
    model: gillespy2.Model | None = None
    file: ModelFile | None = None

    @classmethod
    def of(cls, rates: object, model: object) -> "_StatedSource":
        if (rates is None) == (model is None):
            raise InputError("give either the switch's rates or a model")
        given = rates if model is None else model
        file = ModelFile.of(given)
        if file:
            given = file.load()
        if model is None and not isinstance(given, gillespy2.Model):
            return cls(_one_point(given))
        from_model(given)  # which says what is wrong with anything but a model
        six_rates = switch_rates(given)
        grid = _one_point(six_rates) if six_rates else pd.DataFrame({"name": [model_name(given)]})
        return cls(grid, given, file)

    @property
    def has_switch(self) -> bool:
        return "k1" in self.grid

    def flags(self) -> list[str]:
        if self.file:
            return self.file.flags()
        if self.has_switch:
            return as_flags(**rates_in(self.grid, 0)._asdict())
        return list(UNSAVED_MODEL)


def _most_alarms(recording: Recording, model: gillespy2.Model | None) -> int:
    """The rows that can raise a false alarm."""
    rows = most_alarms(None, None) if recording.switch else 0
    if model is not None and recording.whole:
        rows += most_alarms(None, len(model.listOfSpecies))
    return rows


def _size_in_words(recorded: Trajectories) -> str:
    count = recorded.firsts.size
    steps = (recorded.events or recorded).index.size - count
    trajectories = f"{count:,} trajectories" if count > 1 else "one trajectory"
    return f"Checked {steps:,} steps of {trajectories}."


def _reading_flags(sheet: str | None, use: Mapping[str, str] | None, encoding: str | None) -> list[str]:
    words = as_flags(sheet=sheet)
    for role, column in (use or {}).items():
        words += as_flags(use=f"{role}={column}")
    return words + as_flags(encoding=encoding)


def check(
    table: object,
    rates: object = None,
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

    A trajectory's first row is its start. Counts can be up to 100,000, and a table can have 20 million rows.

    - With no ``trajectory`` or ``run`` column, it is one run, or several between blank lines or repeated
      headers. Rows may be in any order.
    - COPASI's ``[R1]`` and ``R1.ParticleNumber``, and BioNetGen's ``R1()``, are recognised. Concentrations
      are turned into counts, and rounded times are made even again, each with a note.
    - With a row for every event, the rates are tested on the exact path. Runs with no row at the end time are
      all cut where the shortest ends.
    - Steps of more than 128 different lengths are extended by exact simulation to one of that many. A note
      says how much smaller that makes an error look.
    - A table of only the flips, or of one time for each trajectory, is refused.

    With a model, the distributions are compared too, if 20 trajectories share their start and their times.
    The check fails if each trajectory starts where the one before it ended, unless ``any_start`` is true.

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
    alpha = positive("alpha", alpha, below=1)
    seed = whole("seed", seed, 0, math.inf)
    source = _StatedSource.of(rates, model)
    if any_start and source.model is None:
        raise InputError("any_start concerns the start of a model, and rates alone have none")
    stands_for_rates = model is None and source.model is not None and source.has_switch
    any_start = bool(any_start) or stands_for_rates
    max_states = state_limit(max_states, source.model)
    kind: Kind = "approximate" if approximate else "exact"

    recording = read_trajectories(table, source.model, encoding, sheet, use)
    row_alpha = alpha / _most_alarms(recording, source.model)
    stated_rates = rates_in(source.grid, 0) if recording.switch else None
    result, notes = check_recording(
        recording, stated_rates, source.model, kind, row_alpha, seed, any_start, max_states
    )

    recorded = recording.switch or recording.whole
    assert recorded
    file = os.fspath(table) if isinstance(table, str | os.PathLike) else None
    settings = Settings(
        grid=grid_digest(source.grid),
        model=None if source.model is None else model_digest(source.model),
        solvers=[SolverEntry(Path(file).name if file else "trajectories", kind, recorded.digest)],
        trajectories=recorded.firsts.size,
        seed=seed,
        alpha=alpha,
        versions=decisive_versions(),
        max_states=max_states,
        any_start=any_start,
    )
    flags = [
        *source.flags(),
        *as_flags(approximate=bool(approximate)),
        *statistical_flags(settings),
        *as_flags(any_start=any_start, max_states=max_states),
        *_reading_flags(sheet, use, encoding),
    ]
    description = Description(
        settings=settings,
        row_alpha=row_alpha,
        versions=recorded_versions(),
        command=shlex.join(["fim-switch", "check", file or "TRAJECTORIES.csv", *flags]),
        grid_file=None,
        notes=[_size_in_words(recorded), *dict.fromkeys(notes)],
        topic="switch" if source.model is None else "model",
        formulas={} if source.model is None else formulas_of(source.model),
    )
    collector = Collector(description, source.grid)
    collector.add(0, 0, result)
    return collector.report()
