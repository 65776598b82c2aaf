"""A population in a changing environment: its growth rate, its time course, and a simulation of it."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

import analytic
from analytic._internal import MOST_PHASES, AnalyticError, checked_phases, highest_mean
from fim_model._internal import simulate_population

from .._check.experiments import SwitchStart
from .._errors import InputError
from .._inputs import Environment
from .._progress import Update
from .._report.switch import GrowthReport

_CYCLES_SHOWN = 4
_POPULATIONS = 10
_MOST_CELLS, _FEWEST_CELLS = 5000, 100
# The flips and resamplings of all simulated cells together: a few seconds.
_SIMULATED_STEPS = 3e7
_PHASES_AT_OTHER_PERIODS = 4000


@dataclass(frozen=True, eq=False, kw_only=True)
class GrowthStudy:
    """The time course begins with cells in ``start``, and has that many ``points`` up to ``end``."""

    switch: analytic.Switch
    environment: Environment
    random: bool
    seed: int
    start: SwitchStart
    end: float | None
    points: int

    def _growth(self, scale: float) -> analytic.Growth:
        phases = [phase | {"duration": scale * phase["duration"]} for phase in self.environment.phases]
        if not self.random:
            return self.switch.growth(phases)
        cycles = None if scale == 1 else max(100, _PHASES_AT_OTHER_PERIODS // len(phases))
        return self.switch.growth(phases, random=True, seed=self.seed, cycles=cycles)

    def _end(self) -> float:
        environment = self.environment
        if self.end is not None:
            return self.end
        if environment.period < math.inf:
            cycles = min(_CYCLES_SHOWN, MOST_PHASES / 2 / len(environment.phases))
            return cycles * environment.period
        return 2 * sum(phase["duration"] for phase in environment.phases[:-1]) or 10.0

    def _history(self, end: float) -> pd.DataFrame:
        """The phases up to ``end``, each with its ``start`` and ``duration``. Random ones are one draw."""
        generator, rows, now = np.random.default_rng(self.seed), [], 0.0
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

    def _affordable_cells(self, phases: list[dict[str, float]], times: np.ndarray) -> int:
        checked = checked_phases(self.switch._rates, phases)
        count = highest_mean(checked, times[-1]) + self.start.n
        steps = float(times.size + len(checked))
        for phase in checked:
            k = phase.rates
            to_off, to_on = k.k4_on + k.k3_on * count, k.k4_off + k.k3_off * count
            # Flips alternate, so the slower direction sets their pace.
            steps += 2 * (min(to_off, to_on) + phase.selection) * min(phase.duration, times[-1])
        return int(float(f"{min(_MOST_CELLS, _SIMULATED_STEPS / _POPULATIONS / steps):.1g}"))

    def _simulated(self, phases: list[dict[str, float]], times: np.ndarray, cells: int) -> pd.DataFrame:
        """The mean over independent populations, with its standard error."""
        rates, start = self.switch.rates, self.start
        seeds = range(self.seed * _POPULATIONS, (self.seed + 1) * _POPULATIONS)
        runs = pd.concat(
            simulate_population(rates, phases, times, cells=cells, seed=seed, state=start.state, n=start.n)
            for seed in seeds
        )
        by_row = runs.drop(columns="time").groupby(level=0)
        means, errors = by_row.mean(), by_row.sem().add_suffix("_error")
        return pd.concat([means, errors], axis=1).add_prefix("simulated_")

    def _rates_by_period(self, given: analytic.Growth, update: Update, notes: list[str]) -> pd.DataFrame:
        doublings = np.arange(-3.0, 4.0) if self.random else np.arange(-4, 4.5, 0.5)
        rows, scales = [], 2**doublings
        for done, scale in enumerate(scales.tolist()):
            update("Other periods", done / scales.size)
            period = scale * self.environment.period
            try:
                growth = given if scale == 1 else self._growth(scale)
                row = {"period": period, "rate": growth.rate, "error": growth.error}
                for name, rival in (("best", growth.best_poissonian), ("matched", growth.matched_poissonian)):
                    row[f"{name}_poissonian"] = rival.rate if rival else math.nan
                    row[f"{name}_poissonian_error"] = rival.error if rival else math.nan
                rows.append(row)
            except AnalyticError as error:
                notes.append(f"The period {period:.4g} is left out: {error}.")
        return pd.DataFrame(rows)

    def report(self, update: Update, command: str) -> GrowthReport:
        environment, end = self.environment, self._end()
        if self.random and not environment.is_cyclic:
            raise InputError("--random needs two or more phases, all of finite duration")
        history = self._history(end)
        update("Growth rate", 0)
        growth = self._growth(1)

        update("Time course", 0)
        times = np.linspace(0, end, self.points)
        phases = [environment.phases[row.phase] | {"duration": row.duration} for row in history.itertuples()]
        course = self.switch.time_course(times, phases, state=self.start.state, n=self.start.n)
        notes, cells = [], self._affordable_cells(phases, times)
        if cells >= _FEWEST_CELLS:
            course = course.join(self._simulated(phases, times, cells))
        else:
            notes.append("Nothing is simulated, since it would take too long: lower --t or --points.")
        return GrowthReport(
            switch=self.switch,
            environment=environment,
            random=self.random,
            seed=self.seed,
            growth=growth,
            start=f"{self.start.state} with {self.start.n:,} molecules of R1",
            history=history,
            course=course,
            simulated=f"{_POPULATIONS} populations of {cells:,} cells" if cells >= _FEWEST_CELLS else "",
            by_period=self._rates_by_period(growth, update, notes)
            if environment.is_cyclic
            else pd.DataFrame(),
            notes=notes,
            command=command,
        )
