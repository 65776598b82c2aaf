"""Trajectories as ``gillespy2.Results``: one object for each."""

import warnings

import gillespy2
import numpy as np

from .._errors import FimModelError
from .._network import Process
from .ensemble import Columns
from .simulation import SAME_TIME, Paths, ResumedRun, require_same_columns

# GillesPy2's return code for a run that timed out.
TIMED_OUT = 33


class TimedOutResults(gillespy2.Results):
    """Trajectories of different lengths, which GillesPy2's own methods take to be equal."""

    def _as_far_as_all_reached(self) -> gillespy2.Results:
        """A later average would be biased, because trajectories with few reactions get further."""
        lengths = [len(run["time"]) for run in self.data]
        shortest = min(lengths)
        if shortest < max(lengths):
            warnings.warn(
                f"the run timed out, so this covers only the {shortest} output time(s) that every trajectory "
                "reached",
                stacklevel=3,
            )
        shortened = []
        for run in self.data:
            columns = {name: run[name][:shortest] for name in run}
            shortened.append(gillespy2.Trajectory(columns, run.model, run.solver_name, run.rc))
        return gillespy2.Results(shortened)

    def average_ensemble(self) -> gillespy2.Results:
        return self._as_far_as_all_reached().average_ensemble()

    def stddev_ensemble(self, ddof: int = 0) -> gillespy2.Results:
        return self._as_far_as_all_reached().stddev_ensemble(ddof)

    def to_array(self) -> np.ndarray:
        """By trajectory, time and variable. What a trajectory did not reach is NaN."""
        longest = max(len(run["time"]) for run in self.data)
        array = np.full((len(self.data), longest, len(self.data[0])), np.nan)
        for rows, run in zip(array, self.data, strict=True):
            rows[: len(run["time"])] = np.transpose(list(run.values()))
        return array


def earlier_results(resume: object, process: Process) -> ResumedRun:
    """A trajectory that a time-out left empty starts from the model's state."""
    if not isinstance(resume, gillespy2.Results):
        raise FimModelError("resume must be the Results of an earlier run")
    for run in resume:
        require_same_columns(list(run), process)
    start = {"time": 0.0} | {name: species.initial_value for name, species in process.network.species.items()}
    last = {name: [run[name][-1] if len(run[name]) else start[name] for run in resume] for name in start}
    times = np.asarray(resume[0]["time"] if len(resume) else [], dtype=float)
    had_events = any(
        hasattr(run, "event_state") or getattr(run.model, "listOfEvents", None) for run in resume
    )
    event_states = [getattr(run, "event_state", "") for run in resume] if had_events else None
    clocks = np.array(last.pop("time"), dtype=float)
    return ResumedRun(times, clocks, dict(last), event_states)


def _separate(paths: Paths) -> list[Columns]:
    # Each trajectory has times of its own, so that editing one leaves the others alone.
    arrays = {"time": np.tile(paths.times, (paths.ends.size, 1)), **paths.columns}
    if paths.finished:
        return [dict(zip(arrays, rows, strict=True)) for rows in zip(*arrays.values(), strict=True)]
    return [{name: array[i, :end] for name, array in arrays.items()} for i, end in enumerate(paths.ends)]


def _joined(before: gillespy2.Trajectory, after: Columns) -> Columns:
    end = before["time"][-1] * (1 + SAME_TIME) if len(before["time"]) else -1
    new = after["time"] > end
    return {name: np.concatenate([before[name], values[new]]) for name, values in after.items()}


def as_results(
    paths: Paths, resume: gillespy2.Results | None, model: gillespy2.Model, solver: str
) -> gillespy2.Results:
    runs = _separate(paths)
    if resume is not None:
        runs = [_joined(before, after) for before, after in zip(resume, runs, strict=True)]
    code = 0 if paths.finished else TIMED_OUT
    trajectories = [gillespy2.Trajectory(data, model, solver, code) for data in runs]
    for trajectory, event_state in zip(trajectories, paths.event_states or [], strict=False):
        trajectory.event_state = event_state
    is_even = len({len(run["time"]) for run in runs}) == 1
    return gillespy2.Results(trajectories) if is_even else TimedOutResults(trajectories)
