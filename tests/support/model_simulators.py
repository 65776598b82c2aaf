"""Models, and simulators of any model with faults that the switch cannot show."""

import copy
import itertools
from functools import partial

import gillespy2
import numpy as np
from models import network, with_event
from private_checks import evaluate_arrays, from_model, with_variables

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
    names = "ABCDE"
    reactions = [({}, {"A": 1}, "b")]
    reactions += [({a: 1}, {a: 1, b: 1}, "one") for a, b in itertools.pairwise(names)]
    reactions += [({a: 1}, {}, "one") for a in names]
    return over(network(dict.fromkeys(names, 15), {"b": 20.0, "one": 1.0}, reactions), 2)


def dividing():
    """An event that a count triggers, so that fresh steps cannot be had."""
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


def dimerisation():
    """It starts near its steady state, and most of its steps have no reaction."""
    reactions = [({"A": 2}, {"B": 1}, "bind"), ({"B": 1}, {"A": 2}, "part")]
    return over(network({"A": 20, "B": 10}, {"bind": 0.01, "part": 0.4}, reactions), 2, 51)


def smooth():
    model = network({"X": 0}, {"g": 0.7}, [({}, {"X": 1}, "8 * (1 + 0.5 * sin(t))"), ({"X": 1}, {}, "g")])
    return over(model, 10)


def stepping_up():
    model = network({"X": 0}, {"b": 10.0, "g": 1.0}, [({}, {"X": 1}, "b"), ({"X": 1}, {}, "g")])
    return with_event(over(model, 10), "t >= 4.5", {"b": "20"}, name="induce")


def six_species():
    """Its exact solution needs about 800,000 states."""
    names = "ABCDEF"
    reactions = [({}, {"A": 1}, "b"), ({"F": 1}, {}, "one")]
    reactions += [({a: 1}, {b: 1}, "one") for a, b in itertools.pairwise(names)]
    return over(network(dict.fromkeys(names, 0), {"b": 1.0, "one": 1.0}, reactions), 8)


def fresh_at_each_time(model, times, trajectories, seed):
    runs = [right(model, times, trajectories, seed + k) for k in range(len(times))]
    return {name: np.column_stack([run[name][:, k] for k, run in enumerate(runs)]) for name in runs[0]}


def every_tenth_a_copy(model, times, trajectories, seed):
    rows = np.arange(trajectories)
    rows[9::10] = np.random.default_rng(seed).integers(trajectories, size=rows[9::10].size)
    return {name: counts[rows] for name, counts in right(model, times, trajectories, seed).items()}


def seed_ignored(model, times, trajectories, seed):
    return right(model, times, trajectories, 7)


class StartsOnlyOnce:
    """Each later call begins where the one before ended, in its last trajectory."""

    start = None

    def __call__(self, model, times, trajectories, seed):
        counts = right(with_variables(model, self.start or {}), times, trajectories, seed)
        self.start = {name: values[-1, -1] for name, values in counts.items()}
        return counts


def with_events(change, model, times, *run):
    """``change`` is given each event, and the output times."""
    changed = copy.deepcopy(model)
    for event in changed.listOfEvents.values():
        change(event, times)
    return right(changed, times, *run)


def at_the_next_output(event, times):
    threshold = float(event.trigger.expression.split()[-1])
    event.trigger.expression = f"t >= {float(times[min(np.searchsorted(times, threshold), len(times) - 1)])}"
    event.trigger.expression += f" and t >= {threshold}"


def never(event, times):
    event.trigger.expression = "t < 0"


def a_little_late(event, times):
    event.delay = "0.3"


def fired_once(model, *run):
    changed = copy.deepcopy(model)
    done = gillespy2.Parameter("done", "0")
    changed.add_parameter(done)
    for event in changed.listOfEvents.values():
        event.trigger.expression += " and done < 1"
        event.assignments.append(gillespy2.EventAssignment(variable=done, expression="1"))
    return right(changed, *run)


def by_method(method, model, times, trajectories, seed, *, fault=None):
    """Three exact methods in plain NumPy, for a model with no events.

    Each round fires one reaction a cell.
    """
    given = from_model(model)
    rng = np.random.default_rng(seed)
    changes = [
        [given.change(reaction).get(name, 0) for name in given.species] for reaction in given.reactions
    ]
    # Uniformization has one more reaction, which changes nothing.
    changes = np.array([*changes, [0] * len(given.species)])
    x = np.tile([float(species.initial_value) for species in given.species.values()], (trajectories, 1))
    t = np.zeros(trajectories)
    # The outputs, and how many of them each cell has so far.
    out = np.empty((trajectories, len(times), len(given.species)))
    filled = np.zeros(trajectories, int)
    shape = (trajectories, len(given.reactions))

    def uniforms(*shape):
        u = rng.random(shape)
        if fault == "mirrored":
            u[1::2] = 1 - u[: trajectories - 1 : 2]
        return u

    unit_waits = -np.log(uniforms(*shape))
    while (filled < len(times)).any():
        amounts = given.values | dict(zip(given.species, x.T, strict=True))
        rates = np.column_stack([evaluate_arrays(r.law, amounts) + 0 * t for r in given.reactions]) + 1e-300
        if method == "uniformization":
            # Any bound will do, since a state's rates stay as they are until it is left.
            bound = 1.5 * rates.sum(axis=1) + 1
            wait = -np.log(uniforms(trajectories)) / bound
            fired = (uniforms(trajectories)[:, None] * bound[:, None] > rates.cumsum(axis=1)).sum(axis=1)
        else:
            unit_waits = -np.log(uniforms(*shape)) if method == "first reaction" else unit_waits
            fired = (unit_waits / rates).argmin(axis=1)
            wait = (unit_waits / rates).min(axis=1)
            unit_waits = np.maximum(unit_waits - rates * wait[:, None], 0)
            unit_waits[np.arange(trajectories), fired] = -np.log(uniforms(trajectories))
        t = t + wait
        after = x + changes[fired]
        while (due := np.flatnonzero(np.append(times, np.inf)[filled] < t)).size:
            is_early = (fault == "after the next reaction") & (filled[due, None] > 0)
            out[due, filled[due]] = np.where(is_early, after[due], x[due])
            filled[due] += 1
        x = np.where((filled < len(times))[:, None], after, x)
    return dict(zip(given.species, np.moveaxis(out, 2, 0), strict=True))


METHODS = {name: partial(by_method, name) for name in ("first reaction", "next reaction", "uniformization")}
after_the_next_reaction = partial(by_method, "first reaction", fault="after the next reaction")
mirrored_pairs = partial(by_method, "next reaction", fault="mirrored")


def epidemic():
    reactions = [({"S": 1, "I": 1}, {"I": 2}, "infect"), ({"I": 1}, {"R": 1}, "recover")]
    return over(network({"S": 40, "I": 2, "R": 0}, {"infect": 0.05, "recover": 0.6}, reactions), 8, 17)


def dosing():
    """A dose comes a while after the level has fallen, so the counts do not say what happens next."""
    reactions = [({"D": 1}, {}, "clear"), ({"D": 1}, {"D": 1, "E": 1}, "clear"), ({"E": 1}, {}, "clear")]
    model = over(network({"D": 12, "E": 0}, {"clear": 0.5}, reactions), 10, 21)
    return with_event(model, "D < 5", {"D": "D + 10"}, delay="0.7")


def rearranged(change, model, times, trajectories, seed):
    """``change`` is given right counts by species, trajectory and time, and a generator."""
    counts = right(model, times, trajectories, seed)
    return dict(
        zip(counts, change(np.array(list(counts.values())), np.random.default_rng(seed)), strict=True)
    )


def _spliced(x, rng):
    half = x.shape[2] // 2
    return np.concatenate([x[:, :, :half], np.roll(x[:, :, half:], 1, axis=1)], axis=2)


def _stale(x, rng):
    is_stale = (rng.random(x.shape[1:]) < 0.03) & (np.arange(x.shape[2]) > 0)
    return np.where(is_stale, np.roll(x, 1, axis=2), x)


def _sorted_by_the_end(x, rng):
    return x[:, np.argsort(x[0, :, -1], kind="stable")]


def _shared_first_halves(x, rng):
    x[:, 1::20, : x.shape[2] // 2] = x[:, : x.shape[1] - 1 : 20, : x.shape[2] // 2]
    return x


def _last_repeats(x, rng):
    x[:, :, -1] = x[:, :, -2]
    return x


def _extremes_dropped(x, rng):
    kept = np.flatnonzero(x[-1, :, -1] <= np.quantile(x[-1, :, -1], 0.97))
    return x[:, np.append(kept, rng.choice(kept, x.shape[1] - kept.size))]


def few_seeds(model, times, trajectories, seed):
    """Each trajectory is seeded with a 16-bit number."""
    rng = np.random.default_rng(seed)
    rows = rng.permutation(trajectories)[
        np.unique(rng.integers(2**16, size=trajectories), return_inverse=True)[1]
    ]
    return {name: counts[rows] for name, counts in right(model, times, trajectories, seed).items()}


def clock_stretched(model, times, trajectories, seed):
    return right(model, times * (1 + 0.1 * times / times[-1]), trajectories, seed)


OUTPUT_FAULTS = {
    "second halves from another trajectory": partial(rearranged, _spliced),
    "3% of outputs stale": partial(rearranged, _stale),
    "sorted by the last count": partial(rearranged, _sorted_by_the_end),
    "one first half in twenty shared": partial(rearranged, _shared_first_halves),
    "the last output repeated": partial(rearranged, _last_repeats),
    "the top 3% replaced": partial(rearranged, _extremes_dropped),
    "16-bit seeds": few_seeds,
    "a clock that gains 10% by the end": clock_stretched,
}
