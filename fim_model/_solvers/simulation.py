"""From a model and the options of a run, to arrays of counts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import gillespy2
import numpy as np

from .._arguments import finite
from .._errors import FimModelError
from .._machine import require_memory
from .._network import (
    Network,
    Process,
    counters_among,
    following,
    from_model,
    warn_of_no_effect,
)
from .ensemble import Columns, Ensemble
from .kernels.interface import Counts, Engine, EventState, Floats, Setting
from .start import Initial, ensemble_size, output_times, starting_counts

# An output time that differs from the end of an earlier run only by rounding is the same time.
SAME_TIME = 1e-14
# The memory that one ``gillespy2.Trajectory`` takes, besides its numbers.
_BYTES_OF_AN_OBJECT = 1200


@dataclass(frozen=True, eq=False)
class ResumedRun:
    """A run to resume: its output times, and when and in what state each trajectory ended.

    ``event_states`` are the states of its events, if it had any. They are empty where they are not known.
    """

    times: Floats
    clocks: Floats
    counts: Initial
    event_states: list[str] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """The options of ``ExactSolver.run``, which says what they mean."""

    t: float | None
    number_of_trajectories: int | None
    increment: float | None
    seed: int | None
    timeout: float | None
    variables: Mapping[str, float] | None
    times: object
    initial: Initial
    threads: int | None
    progress: bool


@dataclass(frozen=True, eq=False)
class Paths:
    """Each variable by trajectory and time. Trajectory ``i`` holds nothing from ``ends[i]`` on."""

    times: Floats
    columns: Columns
    ends: Counts
    finished: bool
    event_states: list[str] | None


def require_same_columns(columns: list[str], process: Process) -> None:
    wanted = ["time", *process.columns]
    if set(columns) != set(wanted):
        raise FimModelError(f"the run to resume has the columns {columns}, but this model has {wanted}")


def network_to_run(
    model: gillespy2.Model, options: Options, swept: Collection[str] = (), is_resumed: bool = False
) -> Network:
    """The model with the ``variables`` of a run, and with no draw of a start that the run gives.

    A warning names each change that can have no effect.
    """
    network = from_model(model)
    changed = network if options.variables is None else network.with_values(options.variables)
    variables = options.variables or {}
    initial = options.initial
    twice = [name for name in variables if name in initial]
    if twice:
        raise FimModelError(f"{twice[0]} is set by both variables and initial")
    warn_of_no_effect(network, [*variables, *swept], network.species if is_resumed else initial, is_resumed)
    return changed.without_drawn_starts([*initial, *swept])


def with_linked_counts(original: Network, process: Process, given: Initial) -> Initial:
    """The option ``initial``, and the starting counts that follow from it in the ``original`` network."""
    if not (given and original.starts):
        return given
    starting_counts(process.network, ensemble_size(None, given), given)  # which refuses what is not a count
    linked = following(original, given)
    not_counts = linked.keys() - process.network.species.keys()
    if not_counts:
        raise FimModelError(
            f"the start of {min(not_counts)} follows a count in initial: set that count with variables"
        )
    return given | linked


def _resumed_counts(original: Network, options: Options, earlier: ResumedRun) -> Initial:
    """Those at which the earlier run ended, except where the options give new ones."""
    variables = options.variables or {}
    for rule in original.rate_rules:
        if rule.variable in variables:
            raise FimModelError(
                f"variables cannot set {rule.variable} in a run that is resumed, since a rate rule changes it"
            )
    kept = {name: values for name, values in earlier.counts.items() if name not in variables}
    return kept | options.initial


def _resumed_event_state(text: str, network: Network, variables: Collection[str]) -> EventState:
    """Without the values of the ``variables``, which this run sets anew."""
    if not text:
        raise FimModelError(
            "the run to resume lacks the state of its events: it timed out, or another solver made it"
        )
    state = EventState.from_json(text)
    missing = {pending.event for pending in state.pending} - {event.name for event in network.events}
    if missing:
        raise FimModelError(
            f"event {min(missing)!r} is waiting in the run to resume, but this model does not have it"
        )
    kept = {name: value for name, value in state.variables.items() if name not in variables}
    return replace(state, variables=kept)


def _fresh_setting(
    original: Network, process: Process, options: Options, size: int, bytes_per_time: int
) -> Setting:
    network = process.network
    initial = with_linked_counts(original, process, options.initial)
    times = output_times(network.times, options.t, options.increment, options.times, None, bytes_per_time)
    return Setting(process, starting_counts(network, size, initial), np.zeros(size), times)


def _resumed_setting(
    original: Network, process: Process, options: Options, earlier: ResumedRun, bytes_per_time: int
) -> Setting:
    network = process.network
    initial = _resumed_counts(original, options, earlier)
    span = earlier.times if network.times is None else network.times
    start = float(earlier.clocks.min())
    # Joining the two runs makes a second copy of the output.
    times = output_times(span, options.t, options.increment, options.times, start, 2 * bytes_per_time)
    counts = starting_counts(network, earlier.clocks.size, initial)
    texts = earlier.event_states or []
    distinct = {text: _resumed_event_state(text, network, options.variables or ()) for text in set(texts)}
    states = [distinct[text] for text in texts]
    if not (states and counters_among(states[0].variables)):
        # The earlier run does not record that the starts were made, so they would be drawn now.
        process = Process(network.without_drawn_starts(earlier.counts), process.columns)
    return Setting(process, counts, earlier.clocks.copy(), times, earlier=states)


def setting_for(
    original: Network, process: Process, options: Options, earlier: ResumedRun | None, as_objects: bool
) -> Setting:
    """Where a run starts, if its output will fit in memory.

    ``original`` is the network of the process, with its links. ``as_objects`` allows for the memory that
    ``gillespy2.Results`` will take.
    """
    resumed = None if earlier is None else earlier.clocks
    size = ensemble_size(options.number_of_trajectories, options.initial, resumed)
    width = len(process.columns) + len(process.variables)
    # Besides its counts, a trajectory has a clock and two counters. As an object, it has its own times too.
    bytes_each = _BYTES_OF_AN_OBJECT if as_objects else 8 * (width + 3)
    bytes_per_time = 8 * size * (width + 1 if as_objects else width)
    require_memory(size * bytes_each, "ask for fewer trajectories")
    if earlier is None:
        return _fresh_setting(original, process, options, size, bytes_per_time)
    return _resumed_setting(original, process, options, earlier, bytes_per_time)


def simulate_paths(solver: str, engine: Engine, setting: Setting, options: Options) -> Paths:
    """``solver`` is the name to give if the run times out."""
    ensemble = Ensemble(engine, setting, options.seed)
    finished = ensemble.run(options.threads, options.progress, finite("timeout", options.timeout or 0))
    kept = len(setting.counts)
    event_states = engine.event_states
    if not finished:
        gillespy2.log.warning("%s timed out: the results hold only what was simulated.", solver)
        if not setting.is_resumed and ensemble.filled.min() == 0:
            # Stopping at the first trajectory with no output keeps every trajectory at its own index.
            kept = max(1, int(ensemble.filled.argmin()))
        if event_states:
            event_states = [""] * kept
    return Paths(setting.times, ensemble.columns(kept), ensemble.filled[:kept], finished, event_states)
