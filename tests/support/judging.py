"""Validation in this process, which saves starting a worker, and commands in their own."""

import shlex
import subprocess
import sysconfig
from pathlib import Path

from oracles import LEVEL
from private_checks import Collector, Run, run_checks, verdict_of

SCRIPTS = Path(sysconfig.get_path("scripts"))


def report_on(solver, grid, trajectories, approximate=None, seed=1, model=None):
    run = Run(grid, [solver], model, trajectories, seed, LEVEL, 60, approximate=approximate)
    collector = Collector(run.description, run.grid)
    for task in run.tasks((point, 0) for point in range(len(run.grid))):
        collector.add(task.point, 0, run_checks(task))
    return collector.report()


def judged(model, simulator, trajectories):
    """The report on a model at its own values, and the verdict in it."""
    report = report_on(simulator, None, trajectories, model=model)
    return report, verdict_of(report)


def failed(report):
    return set(report.table.loc[report.table["verdict"] == "fail", "check"])


def started(line, folder, **options):
    """A command line as a user types it."""
    program, *arguments = shlex.split(line)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([SCRIPTS / program, *arguments], cwd=folder, **pipes | options)
