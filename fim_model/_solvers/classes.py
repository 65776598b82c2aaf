"""Two exact solvers that plug into ``gillespy2.Model.run``."""

import gillespy2

from .._arguments import either_name, variables_for
from .._call_stack import asking_model
from .._copies import set_variables, snapshot
from .._errors import FimModelError, MemoryShortage
from .._network import from_model, process_of
from .direct import ssa_engine
from .flip_solver import leap_engine
from .kernels.interface import Engine, Setting
from .results import as_results, earlier_results
from .simulation import Options, network_to_run, setting_for, simulate_paths
from .start import as_dict, with_drawn_levels_moved

# Options that GillesPy2 passes to any solver.
_IGNORED_WHEN_OFF = ("debug", "profile", "live_output", "live_output_options")


class ExactSolver(gillespy2.GillesPySolver):
    """What the two solvers share: everything but the kernel."""

    _for_one_run = False

    def __init__(self, model: gillespy2.Model, delete_directory: bool = True) -> None:
        # Inside ``model.run``, an error from here would be reported as "not a valid solver".
        self._for_one_run = asking_model(type(self)) is not None
        if not self._for_one_run:
            from_model(model)
        # ``run`` makes the copy, and only a subclass could change the model before then.
        is_passing = self._for_one_run and type(self).__module__ == __name__
        self.model = model if is_passing else snapshot(model)
        self.is_instantiated = True

    def __repr__(self) -> str:
        return self.name

    def _model_to_run(self, given: gillespy2.Model | None) -> gillespy2.Model:
        """``model.run`` does not pass the model on, so a sweep over edited copies would come out flat.

        A subclass with a constructor of its own may have changed its model on purpose, and keeps it.
        """
        if given is None and type(self).__init__ is ExactSolver.__init__ and not self._for_one_run:
            given = asking_model(self)
        return self.model if given is None else given

    @staticmethod
    def _engine(setting: Setting) -> Engine:
        raise NotImplementedError

    @classmethod
    def get_solver_settings(cls) -> tuple[str, ...]:
        """The arguments of ``run``, which StochSS asks for."""
        return (
            *("model", "t", "number_of_trajectories", "increment", "seed", "timeout"),
            *("variables", "resume", "times", "initial", "threads", "progress"),
        )

    @classmethod
    def get_supported_features(cls) -> set[type]:
        """What GillesPy2 calls the SBML features that a solver takes."""
        return {gillespy2.Event, gillespy2.AssignmentRule, gillespy2.FunctionDefinition}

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
        times: object = None,
        initial: object = None,
        threads: int | None = None,
        progress: bool = False,
        trajectories: int | None = None,
        **unsupported: object,
    ) -> gillespy2.Results:
        """Simulate from time zero, or from the end of an earlier run.

        ``variables`` compiles nothing again, and the results' model has the new values. An unknown name is an
        error, and a change that can have no effect gets a warning. Python's and NumPy's global generators are
        left alone.

        After a timeout, ``rc`` is 33, and up to 64 trajectories on each thread can be partly done.
        ``to_array`` pads them with NaN, and ``average_ensemble`` stops where the shortest does. Such a run
        cannot be resumed if it has events.

        Args:
            model: By default, the model that the solver was made for.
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
            resume: Earlier ``Results`` to extend.
            timeout: Seconds, after which only the trajectories and times that were reached are returned. With
                0 there is no limit.
            unsupported: Any other option is an error, and so is bad input: ``gillespy2.SimulationError``.

        Returns:
            ``gillespy2.Results``, with the ``time`` and the count of each species for each trajectory.
        """
        for option, value in unsupported.items():
            if value or option not in _IGNORED_WHEN_OFF:
                raise gillespy2.SimulationError(f"{self.name} has no option {option!r}")
        try:
            source = self._model_to_run(model)
            changes, counts = with_drawn_levels_moved(
                source, variables_for(source, variables), as_dict(initial)
            )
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
            network = network_to_run(source, options, is_resumed=resume is not None)
            process = process_of(network)
            earlier = None if resume is None else earlier_results(resume, process)
            setting = setting_for(network, process, options, earlier, as_objects=True)
            paths = simulate_paths(self.name, self._engine(setting), setting, options)
        except (FimModelError, MemoryShortage) as error:
            raise gillespy2.SimulationError(f"{self.name}: {error}") from None
        as_run = snapshot(source)
        set_variables(as_run, dict(changes or {}))
        for name, parameter in as_run.listOfParameters.items():
            parameter.value = network.values[name]
        return as_results(paths, resume, as_run, self.name)


class NumbaSSASolver(ExactSolver):
    """Gillespie's exact direct method, for reactions, events, rules and changing rates.

    Pass the class as ``model.run(solver=...)``, with the options of ``run``.

    Args:
        model: The ``gillespy2.Model`` to simulate.
        delete_directory: Accepted because StochSS's notebooks pass it. There is no build folder to delete.
    """

    name = "NumbaSSASolver"
    _engine = staticmethod(ssa_engine)


class FlipSolver(ExactSolver):
    """An exact solver that leaps from flip to flip, so that its cost does not depend on the count of R1.

    It takes the switch alone, whose rates may change at set times. The path that a seed gives depends on the
    output times.

    Pass the class as ``model.run(solver=...)``, with the options of ``run``.

    Args:
        model: The ``gillespy2.Model`` to simulate.
        delete_directory: Accepted because StochSS's notebooks pass it. There is no build folder to delete.
    """

    name = "FlipSolver"
    _engine = staticmethod(leap_engine)
