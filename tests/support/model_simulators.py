"""Models, and simulators of any model with faults that the switch cannot show."""

import copy
import itertools

import numpy as np
from models import network, with_event

import fim_model


def over(model, end, points=11):
    model.timespan(np.linspace(0, end, points))
    return model


def dimers():
    """A gene that its protein's dimer represses. It has a few thousand states."""
    reactions = [
        ({}, {"M": 1}, "b * 3 / (3 + D)"),
        ({"M": 1}, {}, "one"),
        ({"M": 1}, {"M": 1, "P": 2}, "one"),
        ({"P": 2}, {"D": 1}, "pairing"),
        ({"D": 1}, {}, "one"),
        ({"P": 1}, {}, "one"),
    ]
    return over(network({"M": 0, "P": 0, "D": 0}, {"b": 6.0, "one": 1.0, "pairing": 0.1}, reactions), 10)


def cascade():
    """Ten reactions among five species, with far too many states for the exact solution."""
    names, reactions = "ABCDE", [({}, {"A": 1}, "b")]
    reactions += [({a: 1}, {a: 1, b: 1}, "one") for a, b in itertools.pairwise(names)]
    reactions += [({a: 1}, {}, "one") for a in names]
    return over(network(dict.fromkeys(names, 15), {"b": 20.0, "one": 1.0}, reactions), 2)


def dividing():
    """An event that a count triggers, so that neither the exact solution nor fresh steps can be had."""
    reactions = [({}, {"A": 1}, "b"), ({"A": 1}, {"A": 1, "B": 1}, "one"), ({"B": 1}, {}, "one")]
    return with_event(
        over(network({"A": 0, "B": 0}, {"b": 5.0, "one": 1.0}, reactions), 5), "A > 9", {"A": "5"}
    )


def right(model, times, trajectories, seed):
    paths = fim_model.simulate(model, times=times, number_of_trajectories=trajectories, seed=seed, threads=1)
    return {name: paths[name].to_numpy() for name in model.listOfSpecies}


def with_law(reaction, law, model, *run):
    """``law`` may use ``{}`` for the right one."""
    changed = copy.deepcopy(model)
    target = changed.listOfReactions[reaction]
    target.propensity_function = law.format(f"({target.propensity_function})")
    return right(changed, *run)


def bursts_of_one(model, *run):
    changed = copy.deepcopy(model)
    changed.listOfReactions["step2"].products[changed.listOfSpecies["P"]] = 1
    changed.listOfReactions["step2"].propensity_function = "2 * M"
    return right(changed, *run)


def pair_uses_one(model, *run):
    changed = copy.deepcopy(model)
    changed.listOfReactions["step3"].reactants[changed.listOfSpecies["P"]] = 1
    return right(changed, *run)


def species_from_other_runs(model, *run):
    counts = right(model, *run)
    return counts | {"D": np.roll(counts["D"], 1, axis=0)}


def species_one_output_late(model, *run):
    counts = right(model, *run)
    return counts | {"D": counts["D"][:, np.arange(-1, counts["D"].shape[1] - 1).clip(0)]}
