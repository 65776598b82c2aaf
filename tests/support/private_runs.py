"""The private names that the tests of runs, workers, simulators and statistics use."""

# ruff: noqa: F401

from analytic._internal import Rates, one_thread
from fim_model._internal import Cluster
from fim_model._solvers import classes as solver_classes
from validation._check.experiments import SwitchModels, plan
from validation._check.families import CHECKS, run_checks
from validation._check.families.switch import case as switch_case
from validation._check.simulators import Solver, choose, sampling
from validation._check.simulators.calls import simulation
from validation._check.simulators.solvers import source_digest
from validation._check.statistics import average, histogram, sample_mean, share
from validation._fit import workers as fit_workers
from validation._processes import map_on_processes
from validation._report.checks.subjects import SUBJECTS
from validation._report.panels import switch_picture
from validation._run import Run, collector
from validation._run.workers import payload_of
from validation._worker import answer
