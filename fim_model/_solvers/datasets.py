"""Trajectories as an ``xarray.Dataset``: one array for each species."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import gillespy2
import numpy as np

from .._arguments import either_name, variables_for
from .._errors import FimModelError
from .._model import check_rates
from .._network import Process, process_of
from . import dataset_state
from .classes import ExactSolver, NumbaSSASolver
from .simulation import (
    SAME_TIME,
    Options,
    Paths,
    ResumedRun,
    network_to_run,
    require_same_columns,
    setting_for,
    simulate_paths,
)
from .start import as_dict, with_drawn_levels_moved
from .sweep import Sweep
from .sweep_sets import Sets, sets_of

if TYPE_CHECKING:
    import xarray
    from distributed import Client

_DIMENSIONS = ("trajectory", "time")
# A Dataset with more values than this for each species is not worth a template.
_MOST_REUSED = 100_000


def _earlier(resume: object, process: Process) -> ResumedRun:
    """A trajectory that a time-out left empty starts from the model's state."""
    import xarray

    if not isinstance(resume, xarray.Dataset) or set(resume.dims) != set(_DIMENSIONS):
        raise FimModelError("resume must be the Dataset of an earlier simulate, by trajectory and time")
    if "swept" in resume.attrs:
        raise FimModelError(
            "a sweep keeps neither its rates nor its events to resume: pass its counts as initial"
        )
    require_same_columns(["time", *map(str, resume.data_vars)], process)
    network = process.network
    times = np.asarray(resume["time"], dtype=float)
    if "time" not in resume.coords or not (np.diff(times) >= 0).all():
        raise FimModelError("the Dataset to resume must have its times, in rising order")
    if not times.size:
        return ResumedRun(times, np.zeros(resume.sizes["trajectory"]), {})
    columns = {name: resume[name].transpose(*_DIMENSIONS).to_numpy() for name in network.species}
    reached = resume.notnull().to_dataarray().any("variable").transpose(*_DIMENSIONS).to_numpy()
    last = times.size - 1 - reached[:, ::-1].argmax(axis=1)
    started = reached.any(axis=1)
    rows = np.arange(last.size)
    counts = {name: values[rows, last] for name, values in columns.items()}
    for name, species in network.species.items():
        counts[name][~started] = species.initial_value
    clocks = np.where(started, times[last], 0.0)
    return ResumedRun(times, clocks, dict(counts), dataset_state.states_of(resume, network))


@lru_cache(maxsize=8)
def _template(names: tuple[str, ...], size: int, times: bytes) -> xarray.Dataset:
    """A loop of small runs would spend a third of its time on making the same indexes again."""
    import xarray

    coordinates = {"trajectory": np.arange(size), "time": np.frombuffer(times).copy()}
    nothing = np.broadcast_to(0, (size, coordinates["time"].size))
    return xarray.Dataset(dict.fromkeys(names, (_DIMENSIONS, nothing)), coordinates)


def _dataset(paths: Paths, starts: np.ndarray | None) -> xarray.Dataset:
    """What a trajectory did not reach, or had passed when it was resumed at ``starts``, is NaN."""
    import xarray

    first = 0 if starts is None else int(np.searchsorted(paths.times, starts.min()))
    shown = slice(first, paths.ends.max())
    times = paths.times[shown]
    columns = {name: values[:, shown] for name, values in paths.columns.items()}
    if not paths.finished or starts is not None:
        known = np.arange(paths.times.size)[shown] < paths.ends[:, None]
        if starts is not None:
            known &= times >= starts[:, None]
        if not known.all():
            columns = {name: np.where(known, values, np.nan) for name, values in columns.items()}
    if paths.ends.size * times.size > _MOST_REUSED:
        coordinates = {"trajectory": np.arange(paths.ends.size), "time": times}
        return xarray.Dataset({name: (_DIMENSIONS, values) for name, values in columns.items()}, coordinates)
    return _template(tuple(columns), paths.ends.size, times.tobytes()).copy(data=columns)


def _joined(before: xarray.Dataset, after: xarray.Dataset, species: list[str]) -> xarray.Dataset:
    """An earlier run and its continuation. Where a time-out left gaps, the continuation fills them."""
    import xarray

    old = before["time"].to_numpy()
    new = after["time"].to_numpy()
    nearest = old[np.searchsorted(old, new * (1 - SAME_TIME)).clip(max=old.size - 1)]
    new = np.where(np.abs(new - nearest) <= SAME_TIME * new, nearest, new)
    before = before.transpose(*_DIMENSIONS).assign_coords(trajectory=after["trajectory"])
    after = after.assign_coords(time=new)
    if not any(before[name].isnull().any() for name in species):
        return xarray.concat([before, after.isel(time=new > old[-1])], "time")
    joined = before.combine_first(after)
    return joined.assign(
        {name: joined[name].astype(np.int64) for name in species if joined[name].notnull().all()}
    )


def _require_free_names(process: Process, sets: Sets | None, moments: bool) -> None:
    dimensions = {"moment" if moments else "trajectory"}
    if sets is not None:
        dimensions |= sets.coordinates.keys()
    clashes = process.columns.keys() & dimensions
    if clashes:
        raise FimModelError(
            f"a species cannot be called {min(clashes)!r} here: the arrays use that name for a dimension"
        )


def simulate(
    model: gillespy2.Model,
    *,
    solver: object = NumbaSSASolver,
    t: float | None = None,
    number_of_trajectories: int | None = None,
    increment: float | None = None,
    seed: int | None = None,
    timeout: float | None = 0,
    variables: dict[str, float] | None = None,
    resume: xarray.Dataset | None = None,
    times: object = None,
    initial: object = None,
    threads: int | None = None,
    progress: bool = False,
    sweep: object = None,
    moments: bool = False,
    client: Client | str | None = None,
    trajectories: int | None = None,
) -> xarray.Dataset:
    """Simulate many trajectories, and return arrays in place of one object for each.

    The numbers are those of ``model.run`` with the same options. Bad input raises ``ValueError``.

    Args:
        model: A ``gillespy2.Model``.
        solver: ``NumbaSSASolver`` or ``FlipSolver``.
        t: The end time, in the unit of the model's rates. By default, that of its timespan.
        trajectories: Default 1, or as many as ``initial`` or ``resume`` has.
        number_of_trajectories: The same, under GillesPy2's name.
        increment: The time between outputs. By default, that of the timespan.
        times: Any increasing output times, in place of ``t`` and ``increment``.
        seed: A non-negative integer. With None, each run differs.
        variables: New values of parameters, initial counts or ``vol``, for this run.
        initial: A dict, Series or DataFrame from species to one starting count, or one per trajectory.
        threads: By default, one for each core.
        progress: Show a progress bar.
        resume: The Dataset of an earlier call, or some of its trajectories, to extend.
        timeout: Seconds, after which what was not reached is NaN and the attribute ``timed_out`` is 1.
        sweep: Sets of parameters, initial counts or ``vol``, each of which gets its own trajectories. It is
            any grid that ``validation.validate`` takes: a dict of values, lists or ranges; a list of such
            dicts; a DataFrame; a file; or a built-in name. One dict is multiplied out, with a dimension for
            each key. Any other grid gives the one dimension ``set``. The coordinate of a species ``X``, or of
            a variable with a rate rule, is ``initial_X``.
        moments: Keep only the mean and variance over each set's trajectories, along the dimension ``moment``.
        client: A Dask client or a scheduler's address, to run on. The numbers are the same.

    Returns:
        An ``xarray.Dataset`` with the counts of each species, by ``trajectory`` and ``time``.

    >>> from fim_model import FimSwitch
    >>> model = FimSwitch(k1=1, k2=5, k3_on=1, k4=0.1)
    >>> simulate(model, times=[1, 2, 5], trajectories=1000, seed=1)["R1"].shape
    (1000, 3)
    """
    kind = solver if isinstance(solver, type) else type(solver)
    if not issubclass(kind, ExactSolver) or kind.run is not ExactSolver.run:
        raise FimModelError(f"simulate takes NumbaSSASolver or FlipSolver; give {kind.__name__} to model.run")
    changes, counts = with_drawn_levels_moved(model, variables_for(model, variables), as_dict(initial))
    options = Options(
        t=t,
        number_of_trajectories=either_name(trajectories, number_of_trajectories),
        increment=increment,
        seed=seed,
        timeout=timeout,
        variables=changes,
        times=times,
        initial=counts,
        threads=threads,
        progress=progress,
    )
    sets = None
    if sweep is not None or moments or client is not None:
        if resume is not None or timeout:
            raise FimModelError("resume and timeout cannot go with sweep, moments or client")
        sets = sets_of(sweep, model, changes, counts)
    swept = () if sets is None else sets.given
    network = network_to_run(model, options, swept, is_resumed=resume is not None)
    check_rates(model, changes or {})
    process = process_of(network)
    _require_free_names(process, sets, moments)
    if sets is not None:
        return Sweep(kind, process, network, sets, options, bool(moments)).run(client)

    earlier = None if resume is None else _earlier(resume, process)
    setting = setting_for(network, process, options, earlier, as_objects=False)
    paths = simulate_paths(kind.name, kind._engine(setting), setting, options)
    dataset = _dataset(paths, None if earlier is None else earlier.clocks)
    if resume is not None and resume.sizes["time"]:
        dataset = _joined(resume, dataset, list(process.network.species))
    dataset.attrs = {"solver": kind.name, "timed_out": int(not paths.finished)}
    if paths.event_states:
        dataset_state.attach(dataset, paths.event_states)
    return dataset
