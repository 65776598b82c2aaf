"""Two exact solvers that plug into ``gillespy2.Model.run``."""

import copy
import pickle
from typing import Any

import gillespy2
import numpy as np

from .._arguments import finite
from .._machine import require_memory
from .._network import Network, Scheme, from_model, recognise
from .engine import Counts, Engine
from .ensemble import Ensemble
from .leap import leap_engine
from .ssa import ssa_engine
from .start import BYTES_PER_TRAJECTORY, ensemble_size, output_times, starting_counts

_TIMED_OUT = 33

Columns = dict[str, np.ndarray]


def _snapshot(model: gillespy2.Model) -> gillespy2.Model:
    """A copy, so that results keep the model they came from. Pickling is several times faster."""
    try:
        return pickle.loads(pickle.dumps(model))
    except (pickle.PicklingError, AttributeError, TypeError):
        return copy.deepcopy(model)


def _last_states(resume: Any, network: Network) -> dict[str, list[float]]:
    """The end of each earlier trajectory. One that a time-out left empty starts from the model's state."""
    if not isinstance(resume, gillespy2.Results):
        raise ValueError("resume must be the Results of an earlier run")
    start = {"time": 0.0} | {name: species.initial_value for name, species in network.species.items()}
    for run in resume:
        if run.keys() != start.keys():
            raise ValueError(
                f"the run to resume has the columns {list(run)}, but this model has {list(start)}"
            )
    return {name: [run[name][-1] if len(run[name]) else start[name] for run in resume] for name in start}


class ExactSolver(gillespy2.GillesPySolver):
    """What the two solvers share: everything but the kernel."""

    def __init__(self, model: gillespy2.Model) -> None:
        from_model(model)  # refuse an unsupported model at once
        self.model = _snapshot(model)
        self.is_instantiated = True

    def _engine(self, network: Network, counts: Counts, watch: Scheme | None) -> Engine:
        raise NotImplementedError

    @classmethod
    def get_solver_settings(cls) -> tuple[str, ...]:
        """The arguments of ``run``, which StochSS asks for."""
        return (
            *("model", "t", "number_of_trajectories", "increment", "seed", "timeout"),
            *("variables", "resume", "times", "initial", "threads", "progress"),
        )

    def run(
        self,
        model: gillespy2.Model | None = None,
        t: float | None = None,
        number_of_trajectories: int | None = None,
        increment: float | None = None,
        seed: int | None = None,
        *,
        timeout: float | None = 0,
        variables: dict[str, float] | None = None,
        resume: gillespy2.Results | None = None,
        times: Any = None,
        initial: Any = None,
        threads: int | None = None,
        progress: bool = False,
        **unsupported: Any,
    ) -> gillespy2.Results:
        """Simulate from time zero, or from the end of ``resume``.

        ``times`` lists any increasing output times. ``variables`` overrides parameters, initial counts and
        ``vol`` for this run. ``initial`` maps species to a count per trajectory. After ``timeout`` seconds,
        the results hold only the trajectories and times that were reached.
        """
        for option, value in unsupported.items():
            if value or option not in ("debug", "profile", "live_output", "live_output_options"):
                raise gillespy2.SimulationError(f"{self.name} has no option {option!r}")
        try:
            source = self.model if model is None else _snapshot(model)
            network = from_model(source)
            if variables is not None:
                network = network.with_values(variables)
            size = ensemble_size(number_of_trajectories, initial, resume)
            require_memory(size * BYTES_PER_TRAJECTORY, "ask for fewer trajectories")
            if twice := [name for name in variables or () if initial is not None and name in initial]:
                raise ValueError(f"{twice[0]} is set by both variables and initial")
            clocks, span = np.zeros(size), network.times
            if resume is not None:
                last = _last_states(resume, network)
                clocks = np.array(last.pop("time"), dtype=float)
                kept = {name: values for name, values in last.items() if name not in (variables or ())}
                initial = kept | ({} if initial is None else dict(initial))
                span = np.asarray(resume[0]["time"], dtype=float) if span is None else span
            per_time = 8 * size * (len(network.species) if resume is None else 2 * len(network.species) + 1)
            start = None if resume is None else float(clocks.min())
            grid = output_times(span, t, increment, times, start, per_time)
            counts = starting_counts(network, size, initial)
            ensemble = Ensemble(self._engine(network, counts, None), counts, clocks.copy(), grid, seed)
            finished = ensemble.run(threads, progress, finite("timeout", timeout or 0))
        except ValueError as error:
            raise gillespy2.SimulationError(f"{self.name}: {error}") from None

        if not finished:
            gillespy2.log.warning("%s timed out: the results hold only what was simulated.", self.name)
        columns = _columns(ensemble, list(network.species), finished, resume is not None)
        if resume is not None:
            columns = [_joined(before, after) for before, after in zip(resume, columns, strict=True)]
        code = 0 if finished else _TIMED_OUT
        return gillespy2.Results([gillespy2.Trajectory(data, source, self.name, code) for data in columns])


def _columns(ensemble: Ensemble, species: list[str], finished: bool, keep_all: bool) -> list[Columns]:
    times, out = ensemble.times, ensemble.out
    if finished:
        keys = ["time", *species]
        series = zip([times] * len(out), *out.swapaxes(0, 1), strict=True)
        return [dict(zip(keys, values, strict=True)) for values in series]
    # Stopping at the first trajectory with no output keeps every trajectory at its own index.
    ends = ensemble.filled.tolist()
    if not keep_all and 0 in ends:
        ends = ends[: max(1, ends.index(0))]
    return [
        {"time": times[:end], **dict(zip(species, out[i, :, :end], strict=True))}
        for i, end in enumerate(ends)
    ]


def _joined(before: gillespy2.Trajectory, after: Columns) -> Columns:
    # An output time that differs from the old end only by rounding is the same time.
    new = after["time"] > (before["time"][-1] * (1 + 1e-14) if len(before["time"]) else -1)
    return {name: np.concatenate([before[name], values[new]]) for name, values in after.items()}


class NumbaSSASolver(ExactSolver):
    """Gillespie's direct method for any model made of reactions, compiled with Numba."""

    name = "NumbaSSASolver"

    def _engine(self, network: Network, counts: Counts, watch: Scheme | None) -> Engine:
        return ssa_engine(network, watch)


class FlipSolver(ExactSolver):
    """Exact for the switch alone. It leaps from flip to flip, whatever the number of molecules."""

    name = "FlipSolver"

    def _engine(self, network: Network, counts: Counts, watch: Scheme | None) -> Engine:
        network = network.with_values(dict(zip(network.species, counts[0].tolist(), strict=True)))
        scheme = recognise(network)
        columns = dict(zip(network.species, counts.T, strict=True))
        on, off, n = (columns.pop(name) for name in (scheme.on, scheme.off, scheme.recombinase))
        if (on + off != 1).any() or min(on.min(), off.min(), n.min()) < 0:
            raise ValueError(
                f"every trajectory must start with {scheme.on} + {scheme.off} = 1 and no negative count"
            )
        engine = leap_engine(network, scheme, watch is not None)
        for name, values in columns.items():
            if (values != values[0]).any():
                raise ValueError(f"{name} must be the same in every trajectory; use NumbaSSASolver")
        return engine
