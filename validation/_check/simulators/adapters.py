"""Other packages' exact simulators, as the plain functions that ``validate`` takes."""

import tempfile
import warnings
from collections import Counter
from pathlib import Path

import gillespy2
import numpy as np

import fim_model
from fim_model._internal import Tree, from_model, names, process_of, substitute

from ..._errors import InputError
from ..statistics import Floats


def _for_rebop(tree: Tree) -> str:
    """rebop reads arithmetic, ``^`` and ``exp``, and no sign in front of a name."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else f"({tree!r})"
    head, (first, *rest) = tree[0], map(_for_rebop, tree[1:])
    if head in ("+", "-", "*", "/", "pow"):
        return f"({first} {head.replace('pow', '^')} {rest[0]})"
    if head not in (forms := {"neg": f"(0 - {first})", "sqrt": f"({first} ^ 0.5)", "exp": f"exp({first})"}):
        raise InputError(f"rebop has nothing for {head!r} in a formula")
    return forms[head]


def rebop(model: gillespy2.Model, times: Floats, trajectories: int, seed: int) -> dict[str, Floats]:
    """rebop's direct method. Its output times are always even and start at 0, as ours do."""
    from rebop import Gillespie

    process = process_of(from_model(model))
    given = process.network
    if not process.is_steady or given.species.keys() != model.listOfSpecies.keys():
        raise InputError("rebop has no events, rules for species, or rates that change with time")
    network = Gillespie()
    for reaction in given.reactions:
        # It has no constant species either, so what a reaction takes of one is given back.
        after = Counter(reaction.reactants)
        after.update(given.change(reaction))
        reactants, products = (list(Counter(side).elements()) for side in (reaction.reactants, after))
        if reaction.rate and reaction.rate in names(reaction.law):
            network.add_reaction(
                given.values[reaction.rate] * given.volume ** (1 - len(reactants)), reactants, products
            )
        else:
            network.add_reaction(_for_rebop(substitute(reaction.law, given.values)), reactants, products)
    for name in given.species.keys() - {s for r in given.reactions for s in (*r.reactants, *r.products)}:
        network.add_reaction(0.0, [name], [])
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

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        # That is how GillesPy2 would read the file, and not how libroadrunner does.
        warnings.filterwarnings("ignore", ".* will not run it as written")
        path = Path(folder, "model.xml")
        fim_model.save(model, path)
        runner = RoadRunner(str(path))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.integrator.seed = seed
    runner.timeCourseSelections = list(model.listOfSpecies)
    counts = np.empty((trajectories, times.size, len(model.listOfSpecies)))
    for run in counts:
        runner.resetAll()  # a plain reset would keep the parameters that events have set
        run[:] = runner.simulate(0, float(times[-1]), times.size)
    return dict(zip(model.listOfSpecies, np.moveaxis(counts, 2, 0), strict=True))
