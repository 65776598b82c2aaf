"""Records of every flip, and the dwell times and periods between them."""

import math
from dataclasses import replace

import gillespy2
import numpy as np
import pandas as pd

from .._arguments import either_name, finite, state_name, whole
from .._errors import FimModelError
from .._machine import require_memory
from .._network import Process, Scheme, from_model, process_of, recognise
from .classes import ExactSolver, NumbaSSASolver
from .ensemble import BYTES_PER_FLIP, Ensemble, Flips
from .kernels.interface import Floats, Setting
from .simulation import with_linked_counts
from .start import as_dict, ensemble_size, require_one_copy, starting_counts, with_drawn_levels_moved


def _scheme(process: Process) -> Scheme:
    """The switch's species. A variant of the switch has no rates, and is followed by its names."""
    try:
        return recognise(process.network)
    except FimModelError:
        if {"S_on", "S_off", "R1"} <= process.network.species.keys():
            return Scheme("S_on", "S_off", "R1")
        if process.is_steady:
            raise
    return replace(recognise(process.at(0.0, {})), rates={})


def _is_stuck(rates: dict[str, float], on: bool, n: int) -> bool:
    """Whether a switch in this state, with ``n`` molecules of the recombinase, can never flip again."""
    state = "on" if on else "off"
    catalysed = rates[f"k3_{state}"] and (n or (on and rates["k2"]))
    return not (catalysed or rates[f"k4_{state}"])


def _record(logs: list[Flips], with_trajectory: bool) -> pd.DataFrame:
    """The flips, in the order of their trajectories."""

    def joined(chunks: list[np.ndarray], dtype: type = np.int64) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *chunks])

    trajectory = joined([chunk.trajectory for chunk in logs])
    order = np.argsort(trajectory, kind="stable")
    entered_on = joined([chunk.on for chunk in logs])[order] > 0
    record = pd.DataFrame(
        {
            "time": joined([chunk.time for chunk in logs], np.float64)[order],
            "state": pd.Categorical.from_codes(entered_on.astype(np.int8), categories=["off", "on"]),
            "R1": joined([chunk.n for chunk in logs])[order],
        },
        copy=False,
    )
    if with_trajectory:
        record.insert(0, "trajectory", trajectory[order])
    return record


def simulate_flips(
    model: gillespy2.Model,
    flips: int | None = None,
    *,
    t: float | None = None,
    seed: int | None = None,
    solver: object = NumbaSSASolver,
    number_of_trajectories: int | None = None,
    initial: object = None,
    threads: int | None = None,
    progress: bool = False,
    trajectories: int | None = None,
) -> pd.DataFrame:
    """Simulate the switch, and record the exact time of each flip.

    Args:
        model: A ``gillespy2.Model`` that contains the switch.
        flips: The number of flips after which a record ends.
        t: The time at which it ends, in the unit of the model's rates. With both, it ends at the first.
        seed: A non-negative integer. With None, each run differs.
        solver: ``NumbaSSASolver`` or ``FlipSolver``.
        trajectories: The number of records.
        number_of_trajectories: The same, under GillesPy2's name.
        initial: A dict, Series or DataFrame from species to one starting count, or one for each record.
        threads: By default, one for each core.
        progress: Show a progress bar.

    Returns:
        A DataFrame with a row for each flip: its ``time``, the ``state`` entered, and the count ``R1`` then.
        With several records, or with ``trajectories``, it also has a ``trajectory`` column.

    >>> from fim_model import FimSwitch
    >>> record = simulate_flips(FimSwitch(k1=1, k2=5, k3_on=1, k4=0.1), flips=4, seed=1)
    >>> record["state"].tolist()
    ['on', 'off', 'on', 'off']
    """
    kind = solver if isinstance(solver, type) else type(solver)
    if not issubclass(kind, ExactSolver):
        raise FimModelError(f"{kind.__name__} keeps no flip records; use NumbaSSASolver or FlipSolver")
    if flips is None and t is None:
        raise FimModelError("give flips, t or both, to say where the record ends")
    flips = None if flips is None else whole("flips", flips, 1)
    trajectories = either_name(trajectories, number_of_trajectories)
    given = as_dict(initial)
    size = ensemble_size(trajectories, given)
    # The flips that every record must have. With an end time, there is no telling.
    required = flips if flips and t is None else 0
    require_memory(size * (1 + required) * BYTES_PER_FLIP, "ask for fewer flips")

    instance = kind(model=model)
    levels, given = with_drawn_levels_moved(instance.model, {}, given)
    original = from_model(instance.model).with_values(levels or {}).without_drawn_starts(given)
    process = process_of(original)
    scheme = _scheme(process)
    counts = starting_counts(process.network, size, with_linked_counts(original, process, given))
    require_one_copy(process.network, scheme, counts)
    end = np.array([math.inf if t is None else finite("t", t)])
    setting = Setting(process, counts, np.zeros(size), end, logged=scheme)
    ensemble = Ensemble(instance._engine(setting), setting, seed, flips)
    on, n = map(list(process.network.species).index, (scheme.on, scheme.recombinase))

    def stop_if_stuck(i: int) -> None:
        if scheme.rates and _is_stuck(scheme.rates, bool(counts[i, on]), counts[i, n]):
            ensemble.filled[i] = 1

    ensemble.on_pause = stop_if_stuck
    ensemble.run(threads, progress)
    if required and ensemble.wanted.any():
        stuck = int(np.argmax(ensemble.wanted))
        raise FimModelError(
            f"the switch stays {'on' if counts[stuck, on] else 'off'} for ever after "
            f"{required - ensemble.wanted[stuck]} of the {flips} flips asked for; give t to record those "
            "that happen"
        )
    return _record(ensemble.logs, with_trajectory=size > 1 or trajectories is not None)


def _gaps(record: pd.DataFrame) -> pd.Series:
    """The time from each row to the next of the same trajectory, and NaN for the last."""
    times = record.groupby("trajectory")["time"] if "trajectory" in record else record["time"]
    return times.shift(-1) - record["time"]


def dwell_times(record: pd.DataFrame, state: str) -> Floats:
    """The lengths of the complete stays in one state.

    Args:
        record: The result of ``simulate_flips``.
        state: "on" or "off".

    Returns:
        An array of times. The unfinished stays before the first flip and after the last are left out.

    >>> record = pd.DataFrame({"time": [1.0, 3.0, 7.0, 7.5], "state": ["on", "off", "on", "off"]})
    >>> dwell_times(record, "on").tolist()
    [2.0, 0.5]
    """
    return _gaps(record)[record["state"] == state_name(state)].dropna().to_numpy(copy=True)


def periods(record: pd.DataFrame) -> Floats:
    """An array of the times between entries into the on state, in a ``record`` from ``simulate_flips``."""
    return _gaps(record[record["state"] == "on"]).dropna().to_numpy(copy=True)
