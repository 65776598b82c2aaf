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
import pandas as pd

import fim_model
from analytic._internal import Rates
from fim_model._internal import cores, from_model

from .._checks import REQUIRED, RUN, Task, tests_of
from .._experiments import LARGEST_CHECKED_COUNT, Start
from .._inputs import RATES, expand_grid, is_built_in
from .._model_file import ModelFile
from .._progress import showing_progress
from .._simulators import Solver, choose
from .cluster import connected, require_same_versions, run_on_cluster
from .collector import Collector
from .folder import RunFolder
from .local import run_locally
from .records import Description, Settings, SolverEntry
from .report import Report
from .settings import ALPHA, decisive_versions, digest, grid_digest, positive, recorded_versions, whole

MOST_TRAJECTORIES = 10**8
TIMEOUT = 300.0


def _model_digest(model: gillespy2.Model) -> str:
    """Everything that affects a simulation. The timespan does not, since the checks set their own."""
    species = [item.public_vars() for item in model.listOfSpecies.values()]
    laws = [(str(item), item.ode_propensity_function) for item in model.listOfReactions.values()]
    parts = (model.volume, species, list(map(str, model.listOfParameters.values())), laws)
    network = from_model(model)
    # Function definitions are written out in the network's reactions.
    more = (network.rules, network.events, network.reactions if model.listOfFunctionDefinitions else [])
    return digest(repr((*parts, *more) if any(more) else parts))


def _command(source: list[str], solvers: list[Solver], settings: Settings) -> str:
    words = ["fim-switch", "validate", *source]
    for solver in solvers:
        words += ["--solver", solver.option]
        if solver.declared_approximate:
            words += ["--approximate", solver.option]
    if settings.trajectories:
        words += ["--trajectories", str(settings.trajectories)]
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
    ) -> None:
        alpha, timeout = positive("alpha", alpha, 1), positive("timeout", timeout, math.inf)
        seed = whole("seed", seed, 0, math.inf)
        if trajectories is not None:
            trajectories = whole("trajectories", trajectories, 1, MOST_TRAJECTORIES)
        grid_file = None
        if model is None:
            grid = "paper" if grid is None else grid
            grid_file = None if is_built_in(grid) or isinstance(grid, str | os.PathLike) else "run-grid.csv"
            source = ["--grid", grid_file or os.fspath(grid), *(["--encoding", encoding] if encoding else [])]
            source += ["--sheet", sheet] if sheet else []
        elif grid is not None:
            raise ValueError("give either a grid or a model, not both: a model has its own rates")
        else:
            file = ModelFile.of(model)
            source = file.flags() if file else ["--model", "SAVED_MODEL_FILE"]
            model = file.load() if file else model
            grid = [fim_model.rates_of(model) | {"name": model.name}]
            if (n := Start.of(model).n) > LARGEST_CHECKED_COUNT:
                raise ValueError(
                    f"the model starts with {n:,} molecules, and validation takes at most "
                    f"{LARGEST_CHECKED_COUNT:,}"
                )
        self.grid: pd.DataFrame = expand_grid(grid, encoding=encoding, sheet=sheet)
        has_more_species = model is not None and len(model.listOfSpecies) > len(fim_model.species_of(model))
        selection = choose(solvers, approximate, model, has_more_species)
        self.solvers = selection.solvers

        self._model, self._timeout = model, timeout

        packages = [solver.package for solver in self.solvers if solver.package]
        settings = Settings(
            grid=grid_digest(self.grid),
            model=None if model is None else _model_digest(model),
            solvers=[SolverEntry(solver.name, solver.kind, solver.source_digest) for solver in self.solvers],
            trajectories=trajectories,
            seed=seed,
            alpha=alpha,
            versions=decisive_versions(*packages),
        )
        tests = sum(tests_of(solver, len(self.grid)) for solver in self.solvers)
        self.description = Description(
            settings=settings,
            # Bonferroni's bound holds however the checks depend on each other, and needs no other result.
            row_alpha=settings.alpha / max(1, tests),
            versions=recorded_versions(*packages),
            command=_command(source, self.solvers, settings),
            grid_file=grid_file,
            notes=selection.notes,
        )

    def fits(self, folder: Path) -> bool:
        """Whether the folder holds this run or none."""
        return not RunFolder(folder).conflict(self.description.settings)

    def tasks(self, pairs: Iterable[tuple[int, int]]) -> Iterator[Task]:
        rates, settings = self.grid[list(RATES)].to_numpy(), self.description.settings
        for point, solver in pairs:
            yield Task(
                point=point,
                points=len(self.grid),
                rates=Rates(*rates[point].tolist()),
                solver=self.solvers[solver],
                seed=settings.seed,
                alpha=self.description.row_alpha,
                trajectories=settings.trajectories,
                timeout=self._timeout,
                model=self._model,
            )

    def execute(
        self, out: str | os.PathLike[str] | None, workers: int | None, client: Any, progress: bool
    ) -> Report:
        if workers is not None and client is not None:
            raise ValueError("workers sets the number of local processes, so it cannot go with a scheduler")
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
            tasks = self.tasks(missing)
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
) -> Report:
    """Run solvers on the switch, and compare them with the exact solution.

    Args:
        grid: The rate sets, as for ``expand_grid``. The default is "paper".
        solvers: GillesPy2 solver classes, their names, "rebop", "roadrunner", or functions of ``(rates,
            state, n, times, trajectories, seed)`` that return arrays ``R1`` and ``S_on`` by trajectory and
            time. By default, the four exact GillesPy2 solvers.
        approximate: Those of the solvers that are ``biased`` where they disagree, and do not ``fail``.
        model: In place of a grid, a ``gillespy2.Model`` or a model file that contains the switch.
        trajectories: The number in each experiment. By default it is chosen by each solver's speed.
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
    return Run(grid, solvers, model, trajectories, seed, alpha, timeout, approximate=approximate).execute(
        out, workers, client, progress
    )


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
    report = validate(None if "model" in options else grid, [solver], **options)
    table = report.table
    required = table["check"].isin(REQUIRED - set(table.loc[table["verdict"] == "pass", "check"]))
    unsettled = table[required | (table["check"] == RUN)]
    wrong = table[~table["verdict"].isin(["pass", "inconclusive"])]
    if len(wrong) or len(unsettled):
        rows = (wrong if len(wrong) else unsettled)[["name", "check", "verdict", "effect", "p_value", "note"]]
        listing = rows.head(20).to_string(index=False)
        raise AssertionError(f"{table['solver'][0]} is not shown to be exact:\n{report}\n{listing}")
    return report
