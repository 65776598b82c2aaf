"""Where trajectories start, and the times at which they are reported."""

import math
from collections.abc import Mapping, Sized
from typing import Any

import gillespy2
import numpy as np
from numpy.typing import ArrayLike

from .._arguments import LARGEST_COUNT, as_array, finite, whole
from .._errors import FimModelError
from .._machine import require_memory
from .._network import Network, Scheme, checked_times, counters_among, from_model, process_of
from .kernels.interface import Counts, Floats

# The option ``initial``: for each species that it names, one count or one for each trajectory.
Initial = dict[str, ArrayLike]
# GillesPy2's end time for a model with no timespan.
_DEFAULT_END = 20.0
_FEWER = "ask for fewer trajectories or output times"


def as_dict(initial: object) -> Initial:
    """The option ``initial``, which may be a DataFrame, or a Series such as one of its rows."""
    if initial is None:
        return {}
    if not hasattr(initial, "items"):
        raise FimModelError("initial must map species to counts: one count, or one per trajectory")
    pairs = list(initial.items())
    counts = dict(pairs)
    if len(counts) < len(pairs):
        raise FimModelError("initial names a species twice")
    for name, values in counts.items():
        as_array(f"initial[{name!r}]", values)
    return counts


def with_drawn_levels_moved(
    model: gillespy2.Model, variables: Mapping[str, Any] | None, initial: Initial
) -> tuple[Mapping[str, Any] | None, Initial]:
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


def ensemble_size(requested: object, initial: Initial, resumed: Sized | None = None) -> int:
    """The number of trajectories, on which everything that implies one must agree."""
    sizes = {}
    if requested is not None:
        sizes["number_of_trajectories"] = whole("number_of_trajectories", requested, 1)
    if resumed is not None:
        sizes["resume"] = len(resumed)
    sizes |= {
        f"initial[{name!r}]": np.shape(counts)[0] for name, counts in initial.items() if np.ndim(counts)
    }
    if len(set(sizes.values())) > 1 or 0 in sizes.values():
        listed = ", ".join(f"{size} from {source}" for source, size in sizes.items())
        raise FimModelError(f"the number of trajectories must be one positive number, but it is {listed}")
    return next(iter(sizes.values()), 1)


def starting_counts(network: Network, size: int, initial: Initial) -> Counts:
    """By trajectory and species."""
    unknown = [name for name in initial if name not in network.species]
    if unknown:
        raise FimModelError(f"initial names {unknown[0]!r}, but the species are {', '.join(network.species)}")
    counts = np.empty((size, len(network.species)), np.int64)
    for s, (name, species) in enumerate(network.species.items()):
        least = -LARGEST_COUNT if species.allow_negative_populations else 0
        if name not in initial:
            counts[:, s] = whole(f"the initial count of {name}", species.initial_value, least)
            continue
        values = np.asarray(initial[name])
        if values.ndim > 1:
            raise FimModelError(f"initial[{name!r}] must be one count, or one per trajectory")
        to_check = np.unique(values) if values.dtype.kind in "iuf" else values.ravel()
        for value in to_check.tolist():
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


def _step_of(span: Floats | None) -> float:
    steps = np.diff([] if span is None else span)
    if not steps.size or not np.allclose(steps, steps[0], atol=0):
        raise FimModelError("set an evenly spaced model.timespan, or give t and increment, or give times")
    return steps.mean()


def _even_times(
    span: Floats | None, t: object, increment: object, start: float | None, bytes_per_time: int
) -> Floats:
    """The timespan with its end or its step overridden. The last step may be shorter than the others."""
    if increment is None:
        increment = _step_of(span)
    if t is None:
        t = _DEFAULT_END if span is None else span[-1]
    if start is None:
        start = 0.0 if span is None else float(span[0])
    end = finite("t", t)
    step = finite("increment", increment)
    if step == 0 or end <= start:
        raise FimModelError(f"increment must be positive, and t must be later than {start:g}")
    intervals = (end - start) / step
    require_memory(intervals * (bytes_per_time + 8), _FEWER)
    if math.isclose(intervals, round(intervals), rel_tol=1e-9):
        return np.linspace(start, end, round(intervals) + 1)
    return np.append(start + step * np.arange(math.ceil(intervals)), end)


def output_times(
    span: Floats | None, t: object, increment: object, times: object, start: float | None, bytes_per_time: int
) -> Floats:
    """The output times: ``times``, or the model's timespan with its end and step overridden.

    ``start`` is the time from which a run is resumed.
    """
    if t is None and increment is None:
        times = span if times is None else times
    elif times is not None:
        raise FimModelError("give either times, or t and increment, not both")
    if times is None:
        grid = _even_times(span, t, increment, start, bytes_per_time)
    else:
        require_memory(as_array("times", times).size * bytes_per_time, _FEWER)
        grid = checked_times(times)
    if start is not None and grid[-1] <= start:
        raise FimModelError(f"the run to resume ends at {start:g}: give a later t")
    return grid
