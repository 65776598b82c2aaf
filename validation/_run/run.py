"""Running solvers over a grid and collecting the verdicts."""

import contextlib
import itertools
import math
import os
import shlex
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import gillespy2

import fim_model
from analytic._internal import Rates
from fim_model._internal import connected, cores, either_name, require_same_versions

from .._check.experiments import RATE_SETS_KEPT
from .._check.families import REQUIRED, RUN, Task, most_alarms
from .._check.simulators import Solver, choose
from .._errors import InputError
from .._inputs import RATES
from .._progress import showing_progress
from .._versions import decisive_versions, recorded_versions
from .cluster import run_on_cluster
from .collector import Collector
from .folder import RunFolder
from .local import run_locally
from .records import Description, Settings, SolverEntry
from .report import Report
from .settings import ALPHA, grid_digest, positive, state_limit, whole
from .subject import Subject, formulas_of, model_digest, switch_rates

MOST_TRAJECTORIES = 10**8
TIMEOUT = 300.0


def _command(source: list[str], solvers: list[Solver], settings: Settings) -> str:
    words = ["fim-switch", "validate", *source]
    for solver in solvers:
        words += ["--solver", solver.option]
        if solver.declared_approximate:
            words += ["--approximate", solver.option]
    if settings.trajectories:
        words += ["--trajectories", str(settings.trajectories)]
    if settings.max_states:
        words += ["--max-states", str(settings.max_states)]
    if settings.alpha != ALPHA:
        words += ["--alpha", str(settings.alpha)]
    return shlex.join([*words, "--seed", str(settings.seed)])


class Run:
    """Checked settings, ready to execute."""

    def __init__(
        self,
        grid: Any,
        solvers: Any,
        model: Any,
        trajectories: int | None,
        seed: int,
        alpha: float,
        timeout: float,
        encoding: str | None = None,
        approximate: Any = None,
        sheet: str | None = None,
        max_states: int | None = None,
    ) -> None:
        alpha, timeout = positive("alpha", alpha, 1), positive("timeout", timeout, math.inf)
        seed = whole("seed", seed, 0, math.inf)
        if trajectories is not None:
            trajectories = whole("trajectories", trajectories, 1, MOST_TRAJECTORIES)
        max_states = state_limit(max_states, model)
        self._subject = subject = Subject.of(grid, model, encoding, sheet)
        self.grid, self._timeout, model = subject.grid, timeout, subject.model
        is_switch_alone = subject.has_switch and (
            model is None or len(model.listOfSpecies) == len(fim_model.species_of(model))
        )
        selection = choose(solvers, approximate, model, is_switch_alone)
        self.solvers = selection.solvers
        for solver in self.solvers:
            if not (solver.takes_model or subject.has_switch):
                raise InputError(
                    f"{solver.name} takes the switch's rates, and this is not the switch: to simulate any "
                    "model, a "
                    "function takes (model, times, trajectories, seed)"
                )

        packages = [solver.package for solver in self.solvers if solver.package]
        settings = Settings(
            grid=grid_digest(self.grid),
            model=None if model is None else model_digest(model),
            solvers=[SolverEntry(solver.name, solver.kind, solver.source_digest) for solver in self.solvers],
            trajectories=trajectories,
            seed=seed,
            alpha=alpha,
            versions=decisive_versions(*packages),
            max_states=max_states,
        )
        self.description = Description(
            settings=settings,
            # Bonferroni's bound holds however the checks depend on each other, and needs no other result.
            row_alpha=settings.alpha / max(1, sum(map(self._tests, self.solvers))),
            versions=recorded_versions(*packages),
            command=_command(subject.source, self.solvers, settings),
            grid_file=subject.grid_file,
            notes=[*subject.notes, *self._edits(), *selection.notes],
            topic=subject.topic,
            formulas={} if model is None else formulas_of(model),
        )

    def _tests(self, solver: Solver) -> int:
        """The most rows that can raise a false alarm."""
        subject, points = self._subject, len(self.grid)
        tests = most_alarms(solver, None, points) * subject.has_switch
        if subject.model_at and solver.takes_model:
            if subject.model is None:
                return sum(most_alarms(solver, len(subject.model_at(p).listOfSpecies)) for p in range(points))
            tests += most_alarms(solver, len(subject.model.listOfSpecies), points)
        return tests

    def _edits(self) -> Iterator[str]:
        model = self._subject.model
        if model is not None and self._subject.has_switch and any(item.takes_model for item in self.solvers):
            roles = ", ".join(f"{role} = {name}" for role, name in fim_model.species_of(model).items())
            yield (
                f"The model was recognised as the switch ({roles}), so each solver was also given edited "
                "copies "
                "of it: with other starting counts and output times, and with some propensities set to 0. A "
                "solver that takes events was given a plain switch with an event as well."
            )

    def _turn(self, pair: tuple[int, int]) -> tuple[int, bool, bool, int, int]:
        """A few rate sets at a time, by solver. Those that compile come first, and the rest fill the gaps.

        Grids tend to end with their longest runs, which must not be left until the other workers are idle.
        """
        point, number = pair
        solver = self.solvers[number]
        return point // RATE_SETS_KEPT, not solver.compiled, not solver.is_plugin, number, -point

    def is_stored_in(self, folder: Path) -> bool:
        return RunFolder(folder).holds(self.description.settings)

    def tasks(self, pairs: Iterable[tuple[int, int]]) -> Iterator[Task]:
        subject, settings = self._subject, self.description.settings
        for point, solver in pairs:
            model, rates = subject.model_at and subject.model_at(point), None
            if subject.has_switch:
                rates = (
                    Rates(**switch_rates(model))
                    if model
                    else Rates(*self.grid.iloc[point][list(RATES)].astype(float).tolist())
                )
            yield Task(
                point=point,
                points=len(self.grid),
                rates=rates,
                solver=self.solvers[solver],
                seed=settings.seed,
                alpha=self.description.row_alpha,
                trajectories=settings.trajectories,
                timeout=self._timeout,
                model=model,
                digest=model_digest(model) if model else "",
                is_feature=subject.topic == "features",
                max_states=settings.max_states,
            )

    def execute(
        self, out: str | os.PathLike[str] | None, workers: int | None, client: Any, progress: bool
    ) -> Report:
        if workers is not None and client is not None:
            raise InputError("workers sets the number of local processes, so it cannot go with a scheduler")
        workers = cores() if workers is None else whole("workers", workers, 1, 1024)
        collector = Collector(self.description, self.grid)
        folder = None if out is None else RunFolder(out)
        with connected(client) as cluster, showing_progress(progress) as update:
            versions = self.description.settings.versions
            if cluster is not None:
                require_same_versions(cluster, versions)
            if folder:
                folder.claim(self.description, self.grid)
            missing = []
            for pair in itertools.product(range(len(self.grid)), range(len(self.solvers))):
                result = folder.stored(*pair) if folder else None
                # An error is no result: its cause, such as a missing compiler, may be gone.
                if result and result.ran:
                    collector.add(*pair, result)
                else:
                    missing.append(pair)
            total = len(self.grid) * len(self.solvers)
            update("Validating", 1 - len(missing) / total)
            tasks = self.tasks(sorted(missing, key=self._turn))
            finished = (
                run_locally(tasks, workers) if cluster is None else run_on_cluster(tasks, cluster, versions)
            )
            with contextlib.closing(finished):
                for done, (task, result) in enumerate(finished, total - len(missing) + 1):
                    pair = task.point, self.solvers.index(task.solver)
                    if folder:
                        folder.store(*pair, result)
                    collector.add(*pair, result)
                    update("Validating", done / total)
        report = collector.report()
        if out is not None:
            report.save(out)
        return report


def validate(
    grid: Any = None,
    solvers: Any = None,
    *,
    model: gillespy2.Model | str | os.PathLike[str] | None = None,
    trajectories: int | None = None,
    seed: int = 1,
    alpha: float = ALPHA,
    timeout: float = TIMEOUT,
    workers: int | None = None,
    client: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    approximate: Any = None,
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
    return Run(
        grid,
        solvers,
        model,
        either_name(trajectories, number_of_trajectories),
        seed,
        alpha,
        timeout,
        approximate=approximate,
        max_states=max_states,
    ).execute(out, workers, client, progress)


def assert_exact(solver: Any, grid: Any = "quick", **options: Any) -> Report:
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
    report = validate(
        None if "model" in options and isinstance(grid, str) and grid == "quick" else grid,
        [solver],
        **options,
    )
    table = report.table
    required = table["check"].isin(REQUIRED - set(table.loc[table["verdict"] == "pass", "check"]))
    inconclusive = table[required | (table["check"] == RUN)]
    inconclusive = (
        inconclusive if len(inconclusive) or report.passed else table[table["verdict"] == "inconclusive"]
    )
    wrong = table[~table["verdict"].isin(["pass", "inconclusive"])]
    if len(wrong) or len(inconclusive):
        rows = (wrong if len(wrong) else inconclusive)[
            ["name", "check", "verdict", "effect", "p_value", "note"]
        ]
        listing = rows.head(20).to_string(index=False)
        raise AssertionError(f"{table['solver'][0]} is not shown to be exact:\n{report}\n{listing}")
    return report
