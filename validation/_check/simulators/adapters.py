"""Other packages' exact simulators, as the plain functions that ``validate`` takes."""

import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import gillespy2
import numpy as np

import fim_model
from fim_model._internal import Network, Tree, from_model, names, process_of, substitute

from ..._arrays import Floats
from ..._errors import InputError

if TYPE_CHECKING:
    from rebop import Gillespie

# rebop reads arithmetic, ``^`` and ``exp``, and no sign in front of a name.
_REBOP_FORMS = {
    "+": "({} + {})",
    "-": "({} - {})",
    "*": "({} * {})",
    "/": "({} / {})",
    "pow": "({} ^ {})",
    "neg": "(0 - {})",
    "sqrt": "({} ^ 0.5)",
    "exp": "exp({})",
}


def _for_rebop(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else f"({tree!r})"
    operation = tree[0]
    operands = [_for_rebop(branch) for branch in tree[1:]]
    if operation not in _REBOP_FORMS:
        raise InputError(f"rebop has nothing for {operation!r} in a formula")
    return _REBOP_FORMS[operation].format(*operands)


def _in_rebop(network: Network) -> "Gillespie":
    from rebop import Gillespie

    translated = Gillespie()
    unused = set(network.species)
    for reaction in network.reactions:
        # It has no constant species, so what a reaction takes of one is given back.
        after = Counter(reaction.reactants)
        after.update(network.change(reaction))
        reactants = list(Counter(reaction.reactants).elements())
        rate: float | str
        if reaction.rate and reaction.rate in names(reaction.law):
            rate = network.values[reaction.rate] * network.volume ** (1 - len(reactants))
        else:
            rate = _for_rebop(substitute(reaction.law, network.values))
        translated.add_reaction(rate, reactants, list(after.elements()))
        unused -= {*reaction.reactants, *reaction.products}
    # It knows a species only from a reaction.
    for name in unused:
        translated.add_reaction(0.0, [name], [])
    return translated


def rebop(model: gillespy2.Model, times: Floats, trajectories: int, seed: int) -> dict[str, Floats]:
    """rebop's direct method. Its output times are always even and start at 0, as ours do."""
    process = process_of(from_model(model))
    if not process.is_steady or process.network.species.keys() != model.listOfSpecies.keys():
        raise InputError("rebop has no events, rules for species, or rates that change with time")
    # The engine itself: `Gillespie.run` makes the same call, and spends milliseconds on wrapping the result.
    engine = _in_rebop(process.network).gillespie
    engine.set_init({name: int(species.initial_value) for name, species in model.listOfSpecies.items()})
    seeds = np.random.default_rng(seed).integers(2**64, size=trajectories, dtype=np.uint64)
    runs = []
    for run_seed in seeds.tolist():
        _, counts = engine.run(float(times[-1]), times.size - 1, params={}, seed=run_seed)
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
