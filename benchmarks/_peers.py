"""Other simulators on their fastest routes. Each function gives the seconds for ``runs`` trajectories.

None counts what a call costs before its first event: that is measured with no events, and subtracted.
"""

import re
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import gillespy2
import rebop
import roadrunner
from _timing import best, once

import fim_model
from fim_model._model import _REACTIONS

_NO_TIME = 1e-12
# It warns at every step that its events on time are not exact.
roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)


def _net(work: Callable[[float], object], model: gillespy2.Model) -> float:
    """``work`` simulates up to the time that it is given."""
    return best(partial(work, model.tspan.items[-1])) - best(partial(work, _NO_TIME), seconds=0.1)


def rebop_seconds(model: gillespy2.Model, runs: int) -> float:
    """Its compiled engine, without the xarray wrapper, and the faster of its sparse and dense modes."""
    network = rebop.Gillespie()
    for reaction in model.listOfReactions.values():
        reactants, products = (
            [species.name for species, amount in side.items() for _ in range(amount)]
            for side in (reaction.reactants, reaction.products)
        )
        if reaction.marate is None:
            rate = re.sub(r"pow\((.*),(.*?)\)", r"(\1)^\2", reaction.propensity_function)
        else:
            rate = float(reaction.marate.expression)
        network.add_reaction(rate, reactants, products)
    engine = network.gillespie
    engine.set_init({name: int(species.initial_value) for name, species in model.listOfSpecies.items()})
    steps, last = len(model.tspan.items) - 1, model.tspan.items[-1]

    def work(sparse: bool, end: float) -> None:
        for seed in range(runs):
            engine.run(end, steps, params={}, seed=seed, sparse=sparse)

    sparse = min((True, False), key=lambda mode: best(partial(work, mode, last / 10), 0))
    return _net(partial(work, sparse), model)


def rebop_sweep_seconds(sets: list[dict[str, float]], end: float, steps: int) -> float:
    """A loop over rate sets of the switch, with one trajectory each. Every call's cost counts here.

    Its engine is made anew for each set, with numbers for rates.
    """
    engine_class = type(rebop.Gillespie().gillespie)

    def work(sparse: bool) -> None:
        for seed, rates in enumerate(sets):
            engine = engine_class()
            for _, reactants, products, rate in _REACTIONS:
                engine.add_reaction(rates[rate], reactants, products)
            engine.set_init({"S_off": 1})
            engine.run(end, steps, params={}, seed=seed, sparse=sparse)

    return min(best(partial(work, sparse), 0) for sparse in (True, False))


def roadrunner_seconds(model: gillespy2.Model, runs: int) -> float:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* GillesPy2's own solvers, which StochSS uses, will not run it")
        fim_model.save(model, Path(folder, "model.xml"))
        runner = roadrunner.RoadRunner(str(Path(folder, "model.xml")))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = 1

    def work(end: float) -> None:
        for _ in range(runs):
            runner.resetAll()
            runner.simulate(0, end, len(model.tspan.items))

    return _net(work, model)


def c_solver_seconds(model: gillespy2.Model, runs: int) -> float:
    with fim_model.c_build_environment():
        compiled = gillespy2.SSACSolver(model=model)
    steps = len(model.tspan.items) - 1

    def work(end: float) -> None:
        compiled.model.timespan(gillespy2.TimeSpan.linspace(end, steps + 1))
        compiled.run(number_of_trajectories=runs, seed=1)

    return _net(work, model)


def numpy_solver_seconds(model: gillespy2.Model, runs: int) -> float:
    """It would take minutes, so it does a fiftieth of the work once, and its time is scaled."""
    part = gillespy2.Model.from_json(model.to_json())
    if runs == 1:
        part.timespan(model.tspan.items / 50)
    return 50 * once(
        lambda: part.run(gillespy2.NumPySSASolver, number_of_trajectories=max(1, runs // 50), seed=1)
    )
