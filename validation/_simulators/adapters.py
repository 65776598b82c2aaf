"""Other packages' exact simulators, as the plain functions that ``validate`` takes."""

import tempfile
from pathlib import Path

import gillespy2
import numpy as np

import fim_model

from .._statistics import Floats


def rebop(model: gillespy2.Model, times: Floats, trajectories: int, seed: int) -> dict[str, Floats]:
    """rebop's direct method. Its output times are always even and start at 0, as ours do."""
    from rebop import Gillespie

    network = Gillespie()
    for reaction in model.listOfReactions.values():
        reactants, products = (
            [item.name for item in side] for side in (reaction.reactants, reaction.products)
        )
        network.add_reaction(reaction.marate.value, reactants, products)
    # The engine itself: `Gillespie.run` makes the same call, and spends milliseconds on wrapping the result.
    simulator = network.gillespie
    simulator.set_init({name: int(species.initial_value) for name, species in model.listOfSpecies.items()})
    runs = []
    for own_seed in np.random.default_rng(seed).integers(2**64, size=trajectories, dtype=np.uint64).tolist():
        _, counts = simulator.run(float(times[-1]), times.size - 1, params={}, seed=own_seed)
        runs.append(counts)
    return {name: np.array([run[name] for run in runs]) for name in model.listOfSpecies}


def roadrunner(model: gillespy2.Model, times: Floats, trajectories: int, seed: int) -> dict[str, Floats]:
    """libroadrunner's Gillespie integrator, on the SBML that ``fim_model.save`` writes."""
    from roadrunner import RoadRunner

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.xml")
        fim_model.save(model, path)
        runner = RoadRunner(str(path))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = seed
    runner.timeCourseSelections = list(model.listOfSpecies)
    counts = np.empty((trajectories, times.size, len(model.listOfSpecies)))
    for run in counts:
        runner.reset()
        run[:] = runner.simulate(0, float(times[-1]), times.size)
    return dict(zip(model.listOfSpecies, np.moveaxis(counts, 2, 0), strict=True))
