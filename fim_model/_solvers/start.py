"""Where trajectories start, and the times at which they are reported."""

import math
from collections.abc import Mapping
from typing import Any

import gillespy2
import numpy as np

from .._arguments import LARGEST_COUNT, as_array, finite, whole
from .._errors import FimModelError
from .._machine import require_memory
from .._network import Network, Scheme, checked_times, counters_among, from_model, process_of
from .kernels.interface import Counts, Floats


def as_dict(initial: Any) -> dict[str, Any] | None:
    """The option ``initial``, which may be a DataFrame, or a Series such as one of its rows."""
    if initial is None:
        return None
    if not hasattr(initial, "items"):
        raise FimModelError("initial must map species to counts: one count, or one per trajectory")
    if len(counts := dict(initial.items())) < len(initial.keys()):
        raise FimModelError("initial names a species twice")
    for name, values in counts.items():
        as_array(f"initial[{name!r}]", values)
    return counts


def with_drawn_levels_moved(
    model: gillespy2.Model, variables: Any, initial: dict[str, Any] | None
) -> tuple[Any, dict[str, Any] | None]:
    """The options ``variables`` and ``initial``, with each drawn species that is no count in the first.

    A species that is drawn, and that no reaction changes, is kept as a level, as a parameter is.
    """
    if not (initial and isinstance(variables, Mapping | None) and counters_among(model.listOfParameters)):
        return variables, initial
    network = from_model(model)
    counted = process_of(network).network.species
    drawn_levels = (network.drawn_starts.keys() & network.species.keys()) - counted.keys()
    levels = {name: value for name, value in initial.items() if name in drawn_levels}
    for name, value in levels.items():
        if name in (variables or ()):
            raise FimModelError(f"{name} is set by both variables and initial")
        if np.ndim(value):
            raise FimModelError(
                f"initial can give {name} only one value, since no reaction changes it: sweep takes more"
            )
    counts = {name: values for name, values in initial.items() if name not in levels}
    return {**(variables or {}), **levels}, counts


def ensemble_size(requested: Any, initial: Any, resume: Any = None) -> int:
    sizes = (
        {} if requested is None else {"number_of_trajectories": whole("number_of_trajectories", requested, 1)}
    )
    if resume is not None:
        sizes["resume"] = len(resume)
    if initial is not None:
        sizes |= {f"initial[{name!r}]": len(initial[name]) for name in initial if np.ndim(initial[name])}
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        listed = ", ".join(f"{size} from {source}" for source, size in sizes.items())
        raise FimModelError(f"the number of trajectories must be one positive number, but it is {listed}")
    return next(iter(sizes.values()), 1)


def starting_counts(network: Network, size: int, initial: Any) -> Counts:
    given = {} if initial is None else dict(initial)
    for name in given.keys() - network.species.keys():
        raise FimModelError(f"initial names {name!r}, but the species are {', '.join(network.species)}")
    counts = np.empty((size, len(network.species)), np.int64)
    for s, (name, species) in enumerate(network.species.items()):
        least = -LARGEST_COUNT if species.allow_negative_populations else 0
        if name not in given:
            counts[:, s] = whole(f"the initial count of {name}", species.initial_value, least)
            continue
        values = np.asarray(given[name])
        if values.ndim > 1:
            raise FimModelError(f"initial[{name!r}] must be one count, or one per trajectory")
        for value in np.unique(values).tolist() if values.dtype.kind in "iuf" else values.ravel().tolist():
            whole(f"the initial count of {name}", value, least)
        counts[:, s] = values
    return counts


def require_one_copy(network: Network, scheme: Scheme, counts: Counts) -> None:
    columns = dict(zip(network.species, counts.T, strict=True))
    on = columns[scheme.on]
    off = 1 - on if scheme.off is None else columns[scheme.off]
    if (on + off != 1).any() or min(on.min(), off.min(), columns[scheme.recombinase].min()) < 0:
        raise FimModelError(
            f"every trajectory must start with {scheme.one_copy}, for one copy, and no negative count"
        )


def output_times(
    span: Floats | None, t: Any, increment: Any, times: Any, start: float | None, bytes_per_time: int
) -> Floats:
    """The output times: ``times``, or the model's timespan with its end and step overridden.

    ``start`` is the time from which a run is resumed.
    """
    advice = "ask for fewer trajectories or output times"
    if times is not None and (t is not None or increment is not None):
        raise FimModelError("give either times, or t and increment, not both")
    if times is None and t is None and increment is None:
        times = span
    if times is not None:
        require_memory(as_array("times", times).size * bytes_per_time, advice)
        grid = checked_times(times)
    else:
        if increment is None:
            steps = np.diff([] if span is None else span)
            if not steps.size or not np.allclose(steps, steps[0], atol=0):
                raise FimModelError(
                    "set an evenly spaced model.timespan, or give t and increment, or give times"
                )
            increment = steps.mean()
        if t is None:
            t = 20.0 if span is None else span[-1]  # GillesPy2's default
        first = start if start is not None else 0.0 if span is None else float(span[0])
        end, step = finite("t", t), finite("increment", increment)
        if step == 0 or end <= first:
            raise FimModelError(f"increment must be positive, and t must be later than {first:g}")
        intervals = (end - first) / step
        require_memory(intervals * (bytes_per_time + 8), advice)
        if math.isclose(intervals, round(intervals), rel_tol=1e-9):
            grid = np.linspace(first, end, round(intervals) + 1)
        else:
            grid = np.append(first + step * np.arange(math.ceil(intervals)), end)
    if start is not None and grid[-1] <= start:
        raise FimModelError(f"the run to resume ends at {start:g}: give a later t")
    return grid
