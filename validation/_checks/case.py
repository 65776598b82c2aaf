"""The checks of one solver at one rate set. What they return is small, whatever the sample size."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import analytic

from .._output import plain
from . import statistics
from .plan import RELAXED, STEPS, Experiment, Plan, event_rate, plan
from .sampling import Sampler, Task
from .solvers import Solver
from .statistics import Comparison, Floats

CHECKS = (
    *("invariants", "early_joint", "steady_joint", "fraction_on", "mean", "variance"),
    *("survival_on", "survival_off"),
    *("flip_time_on_sce", "flip_time_off_sce", "flip_time_on_sse", "flip_time_off_sse", "period_correlation"),
    *("mean_field", "run"),
)
FIELDS = (
    *("check", "samples", "effect", "effect_low", "effect_high", "detectable", "p_value", "verdict"),
    *("observed", "expected", "time", "mean_field_gap", "note"),
)

# A check passes only with this many samples, and only if it could have detected an error this small.
FEWEST_SAMPLES = 200
TOLERANCE = 0.25
CORRELATION_TOLERANCE = 0.05
ODE_TOLERANCE = 1e-3

_PERIODS = 5
_FLIP_EVENTS = 2e9


def tests_per_point(solver: Solver) -> int:
    """The most rows that can raise a false alarm. The invariants and the mean field involve no chance."""
    return 0 if solver.kind == "deterministic" else 12 if solver.is_plugin else 7


def error_result(reason: str) -> dict[str, Any]:
    row = dict.fromkeys(FIELDS) | {"check": "run", "samples": 0, "verdict": "error"}
    return {"rows": [row | {"note": " ".join(reason.split())[:600]}], "seconds": None, "panels": []}


def _table(exact: analytic.Distribution) -> Floats:
    """On and off by count, with a last column for counts beyond all probability."""
    return np.pad([exact.p_on, exact.p_off], ((0, 0), (0, 1)))


def _tally(n: Floats, on: Floats, shape: tuple[int, ...]) -> Floats:
    cells = np.clip(np.rint(n), 0, shape[1] - 1).astype(int) + shape[1] * (on < 0.5)
    return np.bincount(cells, minlength=2 * shape[1]).reshape(shape).astype(float)


def _joint_panel(check: str, time: float, counts: Floats, p: Floats) -> dict[str, Any]:
    """At most 60 bins of equal width, for the report."""
    shown = np.flatnonzero((p.sum(axis=0) * counts.sum() > 0.05) | counts.any(axis=0))
    first, last = (shown[0], shown[-1]) if shown.size else (0, 0)
    width = math.ceil((last - first + 1) / 60)
    starts = np.arange(first, last + 1, width)
    observed, exact = (np.add.reduceat(a[:, : starts[-1] + width], starts, axis=1) for a in (counts, p))
    x = starts + (width - 1) / 2
    return {"check": check, "time": time, "x": x, "width": width, "counts": observed, "p": exact}


class _Checker:
    def __init__(self, task: Task, allow: Callable[[float | None], None]) -> None:
        self.task = task
        self.sampler = Sampler(task, allow)
        self.plan: Plan = plan(analytic.Switch(**task.rates), *self.sampler.start())
        self.rows: list[dict[str, Any]] = []
        self.panels: list[dict[str, Any]] = []
        self.seconds = math.nan
        self._seen = self._broken = 0
        self._faults: set[str] = set()

    def add(
        self,
        check: str,
        result: Comparison,
        time: float = math.nan,
        doubt: str = "",
        tolerance: float = TOLERANCE,
    ) -> dict[str, Any]:
        """``doubt`` is a reason why agreement would not settle the check."""
        if not doubt and not (result.samples >= FEWEST_SAMPLES and result.detectable <= tolerance):
            doubt = "too few samples to tell"
        if result.p_value < self.task.alpha:
            verdict, doubt = "biased" if self.task.solver.kind == "approximate" else "fail", ""
        else:
            verdict = "inconclusive" if doubt else "pass"
        values = (check, *result[:6], verdict, *result[6:], time, math.nan, doubt)
        self.rows.append(dict(zip(FIELDS, values, strict=True)))
        return self.rows[-1]

    def _inspect(self, batch: Floats, experiment: Experiment, trapped: bool) -> Floats:
        """Count the trajectories that do the impossible, and return the batch with only finite values."""
        n, on, off = batch
        slack = 0 if self.task.solver.kind == "exact" else 1e-4
        with np.errstate(invalid="ignore"):
            faults = {
                "a value that is not finite": ~np.isfinite(batch).all(axis=0),
                "S_on + S_off is not 1": np.abs(on + off - 1) > slack,
                "a negative count": (batch < -slack).any(axis=0),
                "a wrong initial state": ((n != experiment.n) | (on != (experiment.state == "on")))[:, :1],
            }
            if not slack:
                faults["a fractional count"] = (batch % 1 > 0).any(axis=0)
                if trapped:
                    faults["a flip whose rate is zero"] = np.diff(on if experiment.state == "on" else off) > 0
        self._faults |= {name for name, where in faults.items() if where.any()}
        self._broken += int(np.any([where.any(axis=1) for where in faults.values()], axis=0).sum())
        self._seen += len(n)
        return np.clip(np.nan_to_num(batch), -1e30, 1e30)

    def distribution(self) -> None:
        main, late, alpha = self.plan.main, self.plan.late, self.task.alpha
        size = self.sampler.size(main.events)
        tables = {1: _table(self.plan.early), STEPS: _table(late)}
        counts = {step: np.zeros(table.shape) for step, table in tables.items()}
        on_total, sums, mean = 0.0, np.zeros((2, 2)), late.mean
        for batch in self.sampler.batches(main, size):
            n, on, _ = self._inspect(batch, main, False)
            for step, table in tables.items():
                counts[step] += _tally(n[:, step], on[:, step], table.shape)
            on_total += on[:, -1].sum()
            sums += [[values.sum(), (values**2).sum()] for values in (n[:, -1], (n[:, -1] - mean) ** 2)]
        self.seconds = self.sampler.seconds / size

        doubt = ""
        if math.isnan(self.plan.distance):
            doubt = "there is no unique steady state; compared with the exact transient"
        elif self.plan.distance >= RELAXED:
            doubt = (
                f"too slow to relax: compared at a distance of {self.plan.distance:.2f} from the steady state"
            )
        for check, step in (("early_joint", 1), ("steady_joint", STEPS)):
            result = statistics.histogram(counts[step], tables[step], alpha)
            self.add(check, result, main.times[step], doubt if step == STEPS else "")
            self.panels.append(_joint_panel(check, main.times[step], counts[step], tables[step]))
        hits = int(np.clip(round(on_total), 0, size))
        self.add("fraction_on", statistics.share(hits, size, late.fraction_on, alpha), main.end, doubt)
        moments = {"mean": late.n * 1.0, "variance": (late.n - mean) ** 2}
        for (check, values), (total, squares) in zip(moments.items(), sums, strict=True):
            self.add(check, statistics.average(total, squares, size, values, late.p, alpha), main.end, doubt)

    def survival(self, experiment: Experiment) -> None:
        """With the way back closed, the share not yet flipped at each grid time is exactly ``sf(t | n0)``."""
        counts = np.zeros(STEPS + 1)
        for batch in self.sampler.batches(
            experiment, self.sampler.size(experiment.events, 0.25), trapped=True
        ):
            home = self._inspect(batch, experiment, True)[1 if experiment.state == "on" else 2] > 0.5
            counts += np.bincount(home[:, 1:].cumprod(axis=1).sum(axis=1), minlength=STEPS + 1)
        dwell = self.plan.switch.flip_time(experiment.state, n0=experiment.n)
        p = np.append(np.maximum(np.diff(dwell.cdf(experiment.times)), 0), dwell.sf(experiment.end))
        check = f"survival_{experiment.state}"
        self.add(check, statistics.histogram(counts[None], p[None], self.task.alpha), experiment.end)
        self.panels.append({"check": check, "x": experiment.times, "counts": counts, "p": p})

    def invariants(self) -> None:
        result = statistics.share(self._broken, self._seen, 0.0, self.task.alpha)
        row = self.add("invariants", result)
        row["note"] = "; ".join(sorted(self._faults)) or row["note"]

    def _waits(self, check: str, waits: Floats, exact: analytic.FlipTime) -> None:
        edges = exact.ppf(np.arange(1, 64) / 64)
        counts = np.bincount(np.searchsorted(edges, waits), minlength=64)
        self.add(check, statistics.histogram(counts[None], np.full((1, 64), 1 / 64), self.task.alpha))

    def flip_records(self) -> None:
        """Successive flips are dependent, so each short record gives one value to each test.

        The records start in the exact ensembles, which makes them stationary with no burn-in.
        """
        switch = self.plan.switch
        try:
            period, spread = switch.period_mean(), math.sqrt(switch.period_variance())
        except ValueError:
            return  # the switch does not keep flipping, so there are no such ensembles
        steady = switch.steady_state()
        events = period * event_rate(switch, steady)
        size = int(
            min(self.sampler.size(0), max(_FLIP_EVENTS, 1e5 * self.sampler.size(0)) / (_PERIODS * events))
        )
        if size < FEWEST_SAMPLES:
            doubt = "" if size == self.sampler.size(0) else "flips are too rare to sample"
            for check in CHECKS[8:13]:
                self.add(check, Comparison(0), doubt=doubt)
            return

        rng = np.random.default_rng(self.sampler.seed("starts"))

        def counts(weights: Floats) -> Any:
            return rng.choice(weights.size, size, p=weights / weights.sum())

        entering = counts(steady.p_off * (switch.k4_off + switch.k3_off * steady.n))
        dwells = np.diff(
            self.sampler.flips("on", entering, 2 * _PERIODS, "sce", _PERIODS * events), prepend=0
        )
        for state, column, weights in (("on", 2, steady.p_on), ("off", 1, steady.p_off)):
            self._waits(f"flip_time_{state}_sce", dwells[:, column], switch.flip_time(state))
            first = self.sampler.flips(state, counts(weights), 1, "sse", events)[:, 0]
            self._waits(f"flip_time_{state}_sse", first, switch.flip_time(state, "sse"))
        scores = (dwells[:, ::2] + dwells[:, 1::2] - period) / spread
        products = (scores[:, 1:] * scores[:, :-1]).mean(axis=1)
        # A small sample misses the rare long periods and understates the spread, so that of independent
        # periods is a floor.
        exact, floor = float(switch.period_correlation(1)), (_PERIODS - 1) ** -0.5
        result = statistics.sample_mean(products, exact, self.task.alpha, floor)
        self.add("period_correlation", result, tolerance=CORRELATION_TOLERANCE)

    def mean_field(self) -> None:
        main, switch = self.plan.main, self.plan.switch
        n, on, _ = next(self.sampler.batches(main, 1))[:, 0]
        self.seconds = self.sampler.seconds
        field = switch.mean_field(main.times, state=main.state, n=main.n)
        pairs = ((on, field.fraction_on), (n, field.mean))
        error = float(np.max([np.abs(got - wanted).max() / (wanted.max() or 1.0) for got, wanted in pairs]))
        truth = [switch.transient(t, state=main.state, n=main.n).fraction_on for t in main.times]
        gap = field.fraction_on[-1] / truth[-1] - 1 if truth[-1] else math.nan
        result = Comparison(1, error, error, error, ODE_TOLERANCE, math.nan, on[-1], field.fraction_on[-1])
        self.add("mean_field", result, main.end).update(
            verdict="pass" if error <= ODE_TOLERANCE else "fail",
            mean_field_gap=gap,
            note=f"the mean field has {field.fraction_on[-1]:.4g} on; the exact value is {truth[-1]:.4g}",
        )
        curves = {"solver": on, "field": field.fraction_on, "exact": truth}
        self.panels.append({"check": "mean_field", "x": main.times, **curves})


def run_checks(task: Task, allow: Callable[[float | None], None] = lambda seconds: None) -> dict[str, Any]:
    checker = _Checker(task, allow)
    if task.solver.kind == "deterministic":
        checker.mean_field()
    else:
        checker.distribution()
        for experiment in checker.plan.survival:
            checker.survival(experiment)
        checker.invariants()
        if task.solver.is_plugin:
            checker.flip_records()
    rows = sorted(checker.rows, key=lambda row: CHECKS.index(row["check"]))
    return plain({"rows": rows, "seconds": checker.seconds, "panels": checker.panels})
