"""From a model and the options of a run, to arrays of counts."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import gillespy2
import numpy as np

from .._arguments import finite
from .._errors import FimModelError
from .._machine import require_memory
from .._network import (
    TIME,
    Network,
    Process,
    counters_among,
    evaluate_arrays,
    following,
    from_model,
    warn_of_no_effect,
)
from .ensemble import Ensemble
from .kernels.event_state import EventState
from .kernels.interface import Counts, Engine, Floats, Setting
from .start import ensemble_size, output_times, starting_counts

EngineMaker = Callable[[Setting], Engine]
# An output time that differs from the end of an earlier run only by rounding is the same time.
SAME_TIME = 1e-14


@dataclass(frozen=True, eq=False)
class ResumedRun:
    """A run to resume: its output times, and when and in what state each trajectory ended.

    ``event_states`` are the states of its events, if it had any. They are empty where they are not known.
    """

    times: Floats
    clocks: Floats
    counts: dict[str, Any]
    event_states: list[str] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The options of ``ExactSolver.run``, which says what they mean."""

    t: float | None
    number_of_trajectories: int | None
    increment: float | None
    seed: int | None
    timeout: float | None
    variables: dict[str, float] | None
    times: Any
    initial: dict[str, Any] | None
    threads: int | None
    progress: bool


@dataclass(frozen=True, eq=False)
class Paths:
    """Each variable by trajectory and time. Trajectory ``i`` holds nothing from ``ends[i]`` on."""

    times: Floats
    columns: dict[str, np.ndarray]
    ends: Counts
    finished: bool
    event_states: list[str] | None


def require_same_columns(found: list[str], process: Process) -> None:
    wanted = ["time", *process.columns]
    if set(found) != set(wanted):
        raise FimModelError(f"the run to resume has the columns {found}, but this model has {wanted}")


def network_to_run(
    model: gillespy2.Model, options: Options, swept: Collection[str] = (), is_resumed: bool = False
) -> Network:
    """The model with the ``variables`` of a run, and with no draw of a start that the run gives.

    A warning names each change that can have no effect.
    """
    network = from_model(model)
    changed = network if options.variables is None else network.with_values(options.variables)
    variables = options.variables or {}
    initial = options.initial or {}
    twice = [name for name in variables if name in initial]
    if twice:
        raise FimModelError(f"{twice[0]} is set by both variables and initial")
    warn_of_no_effect(network, [*variables, *swept], network.species if is_resumed else initial, is_resumed)
    return changed.without_drawn_starts([*initial, *swept])


def with_linked_counts(original: Network, process: Process, given: dict[str, Any]) -> dict[str, Any]:
    """The option ``initial``, and the starting counts that follow from it in the ``original`` network."""
    if not (given and original.starts):
        return given
    starting_counts(process.network, ensemble_size(None, given), given)  # which refuses what is not a count
    linked = following(original, given)
    for name in sorted(linked.keys() - process.network.species.keys()):
        raise FimModelError(f"the start of {name} follows a count in initial: set that count with variables")
    return given | linked


def _initial_counts(original: Network, process: Process, options: Options, earlier: ResumedRun | None) -> Any:
    for rule in original.rate_rules if earlier else ():
        if rule.variable in (options.variables or ()):
            raise FimModelError(
                f"variables cannot set {rule.variable} in a run that is resumed, since a rate rule changes it"
            )
    if earlier is None:
        return with_linked_counts(original, process, options.initial or {})
    kept = {name: values for name, values in earlier.counts.items() if name not in (options.variables or {})}
    return kept | (options.initial or {})


def _event_states(process: Process, options: Options, earlier: ResumedRun | None) -> list[EventState] | None:
    if earlier is None or earlier.event_states is None:
        return None
    events = {event.name for event in process.network.events}
    states = {}
    for text in set(earlier.event_states):
        if not text:
            raise FimModelError(
                "the run to resume lacks the state of its events: it timed out, or another solver made it"
            )
        state = EventState.from_json(text)
        for name in sorted({pending.event for pending in state.pending} - events):
            raise FimModelError(
                f"event {name!r} is waiting in the run to resume, but this model does not have it"
            )
        kept = {name: x for name, x in state.variables.items() if name not in (options.variables or {})}
        states[text] = replace(state, variables=kept)
    return [states[text] for text in earlier.event_states]


def reported_columns(
    process: Process, known: dict[str, np.ndarray], times: Floats, size: int
) -> dict[str, np.ndarray]:
    """``known`` holds what was simulated, and rules give the rest."""
    values = {TIME: times, **process.network.values, **known}
    columns = {}
    for name, tree in process.columns.items():
        if tree == name:
            columns[name] = known[name]
        else:
            columns[name] = np.broadcast_to(evaluate_arrays(tree, values), (size, times.size)).copy()
    return columns


def simulate_paths(
    name: str,
    make: EngineMaker,
    original: Network,
    process: Process,
    options: Options,
    earlier: ResumedRun | None,
    as_objects: bool,
) -> Paths:
    """``name`` is the solver's, and ``original`` the network of the process, with its links.

    ``as_objects`` allows for the memory that ``gillespy2.Results`` will take.
    """
    size = ensemble_size(
        options.number_of_trajectories, options.initial, None if earlier is None else earlier.clocks
    )
    network, width = process.network, len(process.columns) + len(process.variables)
    require_memory(size * (1200 if as_objects else 24 + 8 * width), "ask for fewer trajectories")
    initial = _initial_counts(original, process, options, earlier)
    clocks, span, start, per_time = np.zeros(size), network.times, None, 8 * size * (width + as_objects)
    if earlier is not None:
        clocks, start, per_time = earlier.clocks.copy(), float(earlier.clocks.min()), 2 * per_time
        span = earlier.times if span is None else span
    grid = output_times(span, options.t, options.increment, options.times, start, per_time)
    counts = starting_counts(network, size, initial)
    states = _event_states(process, options, earlier)
    if earlier is not None and not (states and counters_among(states[0].variables)):
        # The earlier run does not record that the starts were made, so they would be drawn now.
        process = Process(network.without_drawn_starts(earlier.counts), process.columns)
    engine = make(Setting(process, counts, clocks, grid, earlier=states))
    ensemble = Ensemble(engine, counts, clocks, grid, options.seed)
    finished = ensemble.run(options.threads, options.progress, finite("timeout", options.timeout or 0))

    kept = size
    if not finished:
        gillespy2.log.warning("%s timed out: the results hold only what was simulated.", name)
        if earlier is None and ensemble.filled.min() == 0:
            # Stopping at the first trajectory with no output keeps every trajectory at its own index.
            kept = max(1, int(ensemble.filled.argmin()))
    known = dict(zip(network.species, ensemble.out.swapaxes(0, 1), strict=True)) | engine.levels
    columns = reported_columns(process, {name: values[:kept] for name, values in known.items()}, grid, kept)
    event_states = engine.event_states and (engine.event_states if finished else [""] * kept)
    return Paths(grid, columns, ensemble.filled[:kept], finished, event_states)
