"""Running solvers over a grid and collecting the verdicts."""

import contextlib
import itertools
import math
import os
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import gillespy2
import pandas as pd

import fim_model
from analytic._internal import Rates
from fim_model._internal import Cluster, cores, either_name, whole

from .._check.experiments import RATE_SETS_KEPT
from .._check.families import REQUIRED, RUN, Task, most_alarms
from .._check.simulators import Solver, choose
from .._errors import InputError
from .._progress import showing_progress
from .._versions import decisive_versions, recorded_versions
from .collector import Collector
from .folder import RunFolder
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
from .subject import Subject, formulas_of, model_digest, rates_in, subject_of, switch_rates
from .workers import run_locally, run_on_cluster

if TYPE_CHECKING:
    from distributed import Client

# The places of a point in the grid, and of a solver among the run's.
Pair = tuple[int, int]

TIMEOUT = 300.0
_MOST_TRAJECTORIES = 10**8
_MOST_WORKERS = 1024
_MOST_ROWS_IN_AN_ASSERTION = 20


def _command(subject: Subject, solvers: list[Solver], settings: Settings) -> str:
    words = ["fim-switch", "validate", *subject.flags]
    for solver in solvers:
        words += ["--solver", solver.option]
        if solver.declared_approximate:
            words += ["--approximate", solver.option]
    words += as_flags(trajectories=settings.trajectories, max_states=settings.max_states)
    return shlex.join(words + statistical_flags(settings))


def _require_able(solvers: list[Solver], subject: Subject) -> None:
    for solver in solvers:
        if not (solver.takes_model or subject.has_switch):
            raise InputError(
                f"{solver.name} takes the switch's rates, and this is not the switch: to simulate any "
                "model, a function takes (model, times, trajectories, seed)"
            )


def _most_alarms(solver: Solver, subject: Subject) -> int:
    """The rows that can raise a false alarm."""
    points = len(subject.grid)
    if subject.topic == "features":
        models = filter(None, map(subject.model_at, range(points)))
        return sum(most_alarms(solver, len(model.listOfSpecies)) for model in models)
    rows = most_alarms(solver, None, points) if subject.has_switch else 0
    if subject.model is not None and solver.takes_model:
        rows += most_alarms(solver, len(subject.model.listOfSpecies), points)
    return rows


def _notes_on_edits(solvers: list[Solver], subject: Subject) -> Iterator[str]:
    if subject.model is not None and subject.has_switch and any(solver.takes_model for solver in solvers):
        roles = ", ".join(f"{role} = {name}" for role, name in fim_model.species_of(subject.model).items())
        yield (
            f"The model was recognised as the switch ({roles}), so each solver was also given edited "
            "copies of it: with other starting counts and output times, and with some propensities set "
            "to 0. A solver that takes events was given a plain switch with an event as well."
        )


class Run:
    """Checked settings, ready to execute. The arguments are those of ``validate`` and its command."""

    def __init__(
        self,
        grid: object,
        solvers: object,
        model: object,
        trajectories: int | None,
        seed: int,
        alpha: float,
        timeout: float,
        encoding: str | None = None,
        approximate: object = None,
        sheet: str | None = None,
        max_states: int | None = None,
    ) -> None:
        alpha = positive("alpha", alpha, below=1)
        self._timeout = positive("timeout", timeout)
        seed = whole("seed", seed, 0, math.inf)
        if trajectories is not None:
            trajectories = whole("trajectories", trajectories, 1, _MOST_TRAJECTORIES)
        max_states = state_limit(max_states, model)
        subject = subject_of(grid, model, encoding, sheet)
        selection = choose(solvers, approximate, subject.model, subject.is_switch_alone)
        _require_able(selection.solvers, subject)
        self._subject = subject
        self.grid = subject.grid
        self.solvers = selection.solvers

        packages = [solver.package for solver in self.solvers if solver.package]
        settings = Settings(
            grid=grid_digest(self.grid),
            model=None if subject.model is None else model_digest(subject.model),
            solvers=[SolverEntry(solver.name, solver.kind, solver.source_digest) for solver in self.solvers],
            trajectories=trajectories,
            seed=seed,
            alpha=alpha,
            versions=decisive_versions(*packages),
            max_states=max_states,
        )
        tests = sum(_most_alarms(solver, subject) for solver in self.solvers)
        self.description = Description(
            settings=settings,
            # Bonferroni's bound holds however the checks depend on each other, and needs no other result.
            row_alpha=alpha / max(1, tests),
            versions=recorded_versions(*packages),
            command=_command(subject, self.solvers, settings),
            grid_file=subject.grid_file,
            notes=[*subject.notes, *_notes_on_edits(self.solvers, subject), *selection.notes],
            topic=subject.topic,
            formulas={} if subject.model is None else formulas_of(subject.model),
        )

    def is_stored_in(self, folder: Path) -> bool:
        return RunFolder(folder).holds(self.description.settings)

    def _rates_at(self, point: int, model: gillespy2.Model | None) -> Rates | None:
        if not self._subject.has_switch:
            return None
        return rates_in(self.grid, point) if model is None else Rates(**switch_rates(model))

    def tasks(self, pairs: Iterable[Pair]) -> Iterator[Task]:
        settings = self.description.settings
        for point, solver in pairs:
            model = self._subject.model_at(point)
            yield Task(
                point=point,
                points=len(self.grid),
                rates=self._rates_at(point, model),
                solver=self.solvers[solver],
                seed=settings.seed,
                alpha=self.description.row_alpha,
                trajectories=settings.trajectories,
                timeout=self._timeout,
                model=model,
                digest="" if model is None else model_digest(model),
                is_feature=self._subject.topic == "features",
                max_states=settings.max_states,
            )

    def _turn(self, pair: Pair) -> tuple[int, bool, bool, int, int]:
        """A few rate sets at a time, by solver. Those that compile come first, and the rest fill the gaps.

        Grids tend to end with their longest runs, which must not be left until the other workers are idle.
        """
        point, number = pair
        solver = self.solvers[number]
        return point // RATE_SETS_KEPT, not solver.compiled, not solver.is_plugin, number, -point

    def _collect_stored(self, folder: RunFolder | None, collector: Collector) -> list[Pair]:
        """Returns the pairs that are still to be run, in their turn."""
        missing = []
        for pair in itertools.product(range(len(self.grid)), range(len(self.solvers))):
            result = folder.stored(*pair) if folder else None
            # An error is no result: its cause, such as a missing compiler, may be gone.
            if result and result.ran:
                collector.add(*pair, result)
            else:
                missing.append(pair)
        return sorted(missing, key=self._turn)

    def execute(
        self,
        out: str | os.PathLike[str] | None,
        workers: int | None,
        client: "Client | str | None",
        progress: bool,
    ) -> Report:
        if workers is not None and client is not None:
            raise InputError("workers sets the number of local processes, so it cannot go with a scheduler")
        workers = cores() if workers is None else whole("workers", workers, 1, _MOST_WORKERS)
        versions = self.description.settings.versions
        collector = Collector(self.description, self.grid)
        folder = None if out is None else RunFolder(out)
        total = len(self.grid) * len(self.solvers)
        with Cluster.connected(client, versions) as cluster, showing_progress(progress) as update:
            if folder:
                folder.claim(self.description, self.grid)
            missing = self._collect_stored(folder, collector)
            update("Validating", 1 - len(missing) / total)
            if cluster is None:
                finished = run_locally(self.tasks(missing), workers)
            else:
                finished = run_on_cluster(self.tasks(missing), cluster)
            with contextlib.closing(finished):
                for done, (task, result) in enumerate(finished, total - len(missing) + 1):
                    solver = self.solvers.index(task.solver)
                    if folder:
                        folder.store(task.point, solver, result)
                    collector.add(task.point, solver, result)
                    update("Validating", done / total)
        report = collector.report()
        if out is not None:
            report.save(out)
        return report


def validate(
    grid: object = None,
    solvers: object = None,
    *,
    model: gillespy2.Model | str | os.PathLike[str] | None = None,
    trajectories: int | None = None,
    seed: int = 1,
    alpha: float = ALPHA,
    timeout: float = TIMEOUT,
    workers: int | None = None,
    client: "Client | str | None" = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    approximate: object = None,
    max_states: int | None = None,
    number_of_trajectories: int | None = None,
) -> Report:
    """Run solvers on the switch or on any model, and compare them with the exact solution.

    Args:
        grid: The rate sets, as for ``expand_grid``. The default is "paper". With a model, it may vary any of
            its parameters and initial counts. "features" tries one modelling feature at a time.
        solvers: GillesPy2 solver classes, their names, "rebop", "roadrunner", or functions of ``(model,
            times, trajectories, seed)`` that return a dict with an array for each species, by trajectory and
            time. A function of ``(rates, state, n, times, trajectories, seed)`` simulates the switch alone.
            By default, the exact GillesPy2 solvers that can run the model.
        approximate: Those of the solvers that are ``biased`` where they disagree, and do not ``fail``.
        model: Any ``gillespy2.Model`` or model file. Every species is judged, over its own time span. If it
            has too many states for the exact solution, the reference is a fresh sample.
        max_states: The most states for a model's exact solution. By default, those that take about 15 s.
        trajectories: The number in each experiment. By default it is chosen by each solver's speed.
        number_of_trajectories: The same, under GillesPy2's name.
        seed: The same seed gives the same table.
        alpha: The most that the chance of any false alarm in the whole run may be.
        timeout: The most seconds for one call to a solver.
        workers: The number of local processes. By default, one for each core.
        client: A Dask client or a scheduler's address, to use in place of local processes.
        out: A folder. Each result is stored there as it finishes, so that a repeated call does only what is
            missing, and the report is saved there.
        progress: Show a progress bar.

    Returns:
        A ``Report``.

    >>> report = validate("two-way", ["FlipSolver"], trajectories=2000)
    >>> report.passed
    True
    """
    trajectories = either_name(trajectories, number_of_trajectories)
    run = Run(
        grid,
        solvers,
        model,
        trajectories,
        seed,
        alpha,
        timeout,
        approximate=approximate,
        max_states=max_states,
    )
    return run.execute(out, workers, client, progress)


def _rows_against_exactness(report: Report) -> pd.DataFrame:
    """Those that disagree, or else those that leave too much open."""
    table = report.table
    wrong = table[~table["verdict"].isin(["pass", "inconclusive"])]
    if len(wrong):
        return wrong
    never_passed = REQUIRED - set(table.loc[table["verdict"] == "pass", "check"])
    unsettled = table[table["check"].isin({*never_passed, RUN})]
    if len(unsettled) or report.passed:
        return unsettled
    return table[table["verdict"] == "inconclusive"]


def assert_exact(solver: object, grid: object = "quick", **options: Any) -> Report:
    """For a solver's own test suite: raise ``AssertionError`` unless it agrees with the exact solution.

    Each check of distributions, survival and flip records must also be conclusive at some rate set.

    Args:
        solver: One solver, in any form that ``validate`` takes.
        grid: The rate sets, as for ``expand_grid``.
        options: Any others of ``validate``.

    Returns:
        The ``Report``.
    """
    __tracebackhide__ = True
    if "model" in options and isinstance(grid, str) and grid == "quick":
        grid = None
    report = validate(grid, [solver], **options)
    rows = _rows_against_exactness(report).head(_MOST_ROWS_IN_AN_ASSERTION)
    if len(rows):
        listing = rows[["name", "check", "verdict", "effect", "p_value", "note"]].to_string(index=False)
        raise AssertionError(f"{report.table['solver'][0]} is not shown to be exact:\n{report}\n{listing}")
    return report
