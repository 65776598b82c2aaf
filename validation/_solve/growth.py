"""A population in a changing environment: its growth rate, its time course, and a simulation of it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

import analytic
from analytic._internal import MOST_PHASES, AnalyticError, Rates, checked_phases, highest_mean
from fim_model._internal import simulate_population

from .._arrays import Floats
from .._errors import InputError
from .._exact import InitialCell
from .._inputs import Environment
from .._progress import Update

# Two exact growth rates that differ by less than this cannot be told apart.
EXACT_TO = 2e-8
# Independent simulated populations, whose spread gives the standard error.
POPULATIONS = 10
# In each of them. Too few to be worth showing are not simulated at all.
_MOST_CELLS = 5000
_FEWEST_CELLS = 100
# The flips and resamplings of all simulated cells together: a few seconds.
_SIMULATED_STEPS = 3e7
_CYCLES_SHOWN = 4
# Random phases that are drawn for each of the other periods, which need only be good enough for a plot.
_PHASES_AT_OTHER_PERIODS = 4000


def rivals_of(growth: analytic.Growth) -> dict[str, analytic.Rival | None]:
    """The switches that flip at constant rates, by their names in the files."""
    return {"best_poissonian": growth.best_poissonian, "matched_poissonian": growth.matched_poissonian}


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthResults:
    """What a ``GrowthStudy`` finds.

    Attributes:
        growth: The long-run growth rate, and those of the rivals.
        history: The phases of the time course, each with its ``start`` and ``duration``.
        course: The population at each time, exactly and perhaps in simulation.
        cells: The size of each simulated population, or 0 if none was simulated.
        by_period: The growth rates when all phases are stretched. It is empty if they do not repeat.
        refused_periods: Why each period that is missing from that table could not be solved.
        periods_ahead: The ranges of period in which this switch beats the best constant one, by two standard
            errors. It is None if too few periods were solved.
    """

    growth: analytic.Growth
    history: pd.DataFrame
    course: pd.DataFrame
    cells: int
    by_period: pd.DataFrame
    refused_periods: dict[float, str]
    periods_ahead: list[tuple[float, float]] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthStudy:
    """The time course begins with cells in ``start``, and has that many ``points`` up to ``end``."""

    switch: analytic.Switch
    environment: Environment
    random: bool
    seed: int
    start: InitialCell
    end: float | None
    points: int

    def results(self, update: Update) -> GrowthResults:
        if self.random and not self.environment.is_cyclic:
            raise InputError("--random needs two or more phases, all of finite duration")
        end = self._default_end() if self.end is None else self.end
        history = self._history(end)
        update("Growth rate", 0)
        growth = self._growth(stretch=1)

        update("Time course", 0)
        times = np.linspace(0, end, self.points)
        phases = [
            self.environment.phases[row.phase] | {"duration": row.duration} for row in history.itertuples()
        ]
        course = self.switch.time_course(times, phases, state=self.start.state, n=self.start.n)
        cells = self._affordable_cells(phases, times)
        if cells:
            course = course.join(self._simulated(phases, times, cells))

        by_period, refused_periods = self._rates_by_period(growth, update)
        return GrowthResults(
            growth=growth,
            history=history,
            course=course,
            cells=cells,
            by_period=by_period,
            refused_periods=refused_periods,
            periods_ahead=self._periods_ahead(by_period) if len(by_period) > 1 else None,
        )

    def _growth(self, stretch: float) -> analytic.Growth:
        """With every phase that many times as long."""
        phases = [phase | {"duration": stretch * phase["duration"]} for phase in self.environment.phases]
        if not self.random:
            return self.switch.growth(phases)
        cycles = None if stretch == 1 else max(100, _PHASES_AT_OTHER_PERIODS // len(phases))
        return self.switch.growth(phases, random=True, seed=self.seed, cycles=cycles)

    def _default_end(self) -> float:
        environment = self.environment
        if environment.period < math.inf:
            cycles = min(_CYCLES_SHOWN, MOST_PHASES / 2 / len(environment.phases))
            return cycles * environment.period
        last_change = sum(phase["duration"] for phase in environment.phases[:-1])
        return 2 * last_change or 10.0

    def _history(self, end: float) -> pd.DataFrame:
        """The phases up to ``end``. Random ones are one draw."""
        generator = np.random.default_rng(self.seed)
        rows = []
        now = 0.0
        for index, phase in itertools.cycle(enumerate(self.environment.phases)):
            duration = phase["duration"] * (generator.exponential() if self.random else 1)
            if not self.environment.is_cyclic and index == len(self.environment.phases) - 1:
                duration = math.inf
            rows.append({"phase": index, "start": now, "duration": duration})
            now += duration
            if now >= end:
                break
            if len(rows) == MOST_PHASES:
                raise InputError(f"a time course can show {MOST_PHASES:,} phases: give --t below {now:.3g}")
        return pd.DataFrame(rows)

    def _affordable_cells(self, phases: list[dict[str, float]], times: Floats) -> int:
        """In each population, to one significant digit; or 0 if that is too few."""
        checked = checked_phases(Rates(**self.switch.rates), phases)
        count = highest_mean(checked, times[-1]) + self.start.n
        steps = float(times.size + len(checked))
        for phase in checked:
            to_off = phase.rates.k4_on + phase.rates.k3_on * count
            to_on = phase.rates.k4_off + phase.rates.k3_off * count
            # Flips alternate, so the slower direction sets their pace.
            steps += 2 * (min(to_off, to_on) + phase.selection) * min(phase.duration, times[-1])
        affordable = min(_MOST_CELLS, _SIMULATED_STEPS / POPULATIONS / steps)
        cells = int(float(f"{affordable:.1g}"))
        return cells if cells >= _FEWEST_CELLS else 0

    def _simulated(self, phases: list[dict[str, float]], times: Floats, cells: int) -> pd.DataFrame:
        """The mean over independent populations, with its standard error."""
        runs = pd.concat(
            simulate_population(
                self.switch.rates,
                phases,
                times,
                cells=cells,
                seed=seed,
                state=self.start.state,
                n=self.start.n,
            )
            for seed in range(self.seed * POPULATIONS, (self.seed + 1) * POPULATIONS)
        )
        by_time = runs.drop(columns="time").groupby(level=0)
        errors = by_time.sem().add_suffix("_error")
        return pd.concat([by_time.mean(), errors], axis=1).add_prefix("simulated_")

    def _rates_by_period(
        self, unstretched: analytic.Growth, update: Update
    ) -> tuple[pd.DataFrame, dict[float, str]]:
        """A row for each period that can be solved, and the reason for each that cannot."""
        if not self.environment.is_cyclic:
            return pd.DataFrame(), {}
        doublings = np.arange(-3.0, 4.0) if self.random else np.arange(-4, 4.5, 0.5)
        rows = []
        refused = {}
        for done, stretch in enumerate((2**doublings).tolist()):
            update("Other periods", done / doublings.size)
            period = stretch * self.environment.period
            try:
                growth = unstretched if stretch == 1 else self._growth(stretch)
                row = {"period": period, "rate": growth.rate, "error": growth.error}
                for name, rival in rivals_of(growth).items():
                    row[name] = rival.rate if rival else math.nan
                    row[f"{name}_error"] = rival.error if rival else math.nan
                rows.append(row)
            except AnalyticError as error:
                refused[period] = str(error)
        return pd.DataFrame(rows), refused

    def _periods_ahead(self, table: pd.DataFrame) -> list[tuple[float, float]]:
        margin = 2 * np.hypot(table["error"], table["best_poissonian_error"]) + EXACT_TO
        lead = table["rate"] - table["best_poissonian"] - margin
        # A spline through noisy leads could invent a range.
        degree = 1 if self.random else min(3, len(table) - 1)
        curve = make_interp_spline(np.log(table["period"]), lead, k=degree)
        periods = np.geomspace(table["period"].min(), table["period"].max(), 4001)
        is_near_a_lead = np.interp(np.log(periods), np.log(table["period"]), lead > 0) > 0
        is_ahead = (curve(np.log(periods)) > 0) & is_near_a_lead
        edges = np.flatnonzero(np.diff(is_ahead, prepend=0, append=0))
        return [(periods[first], periods[end - 1]) for first, end in edges.reshape(-1, 2)]
