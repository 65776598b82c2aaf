"""A random network with a random experiment on it, whose data are drawn from the dense oracle.

To see the case of seed 17, run ``python tests/support/random_cases.py 17``.
"""

import math
import pprint
import random
import sys
from dataclasses import dataclass

import pandas as pd
from dense_oracle import Cell, Oracle, Protocol, parameters_of, slope_in_logarithm
from random_networks import CAP, Network, between, happens, random_network

# Column, formula, and the values of the parameters that only the instrument has. Any positive ones are valid.
INSTRUMENTS = {
    "exact": ("M", "M", {}),
    "exact sum": ("total", "M + 2 * {other}", {}),
    "binomial": ("spots", "binomial(M, odds / (1 + odds))", {"odds": 1.5}),
    "poisson": ("reads", "poisson(depth * M + 0.5)", {"depth": 2.0}),
    "normal": ("glow", "normal(10 + 5 * M + 3 * {other}, sd)", {"sd": 3.0}),
    "lognormal": ("shine", "lognormal(log(2 + gain * M), 0.3)", {"gain": 3.0}),
    "gamma": ("light", "gamma(2 + 3 * M, scale)", {"scale": 1.5}),
    "bernoulli": ("call", "bernoulli((0.1 + {other}) / (0.1 + {other} + half))", {"half": 0.5}),
}
# Parameters that give times. They stay clear of the other set times, where a likelihood has no derivative.
TIMINGS = ("onset", "cycle_period")
TIMES = [0.0, 0.25, 0.375, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5]


@dataclass
class Case:
    network: Network
    oracle: Oracle
    protocol: Protocol
    times: list[float]
    snapshots: list[Cell]
    tracks: list[Cell]
    fixed: dict[str, float]
    # The starts of the free parameters, and other values for them. The box need not hold the far ones.
    free: dict[str, float]
    near: dict[str, float]
    distant: dict[str, float]
    far: dict[str, float]
    features: set[str]

    def log_likelihood(self, values):
        overrides = self.fixed | self.free | values
        return self.oracle.log_likelihood(self.protocol, self.snapshots + self.tracks, overrides)

    def gradient(self, values):
        return {name: slope_in_logarithm(self.log_likelihood, values, name) for name in values}

    def arguments(self):
        """Those of ``validation.likelihood``, after the model."""
        instruments = self.protocol.instruments
        has_steady_rows = any(math.inf in cell.frames for cell in self.snapshots)
        arguments = {
            "free": self.free,
            "fixed": self.fixed,
            "observe": {column: formula for column, formula in instruments.items() if formula != column},
            "before": self.protocol.before,
            "age": self.protocol.age if has_steady_rows or self.protocol.has_all_ages else None,
        }
        if self.snapshots:
            snapshots = _table(self.snapshots, instruments).drop(columns="cell")
            if (snapshots["time"] == "steady").all():
                snapshots = snapshots.drop(columns="time")
            if any(cell.weight != 1 for cell in self.snapshots):
                snapshots["cells"] = [cell.weight for cell in self.snapshots]
                arguments["weights"] = "cells"
            arguments["snapshots"] = snapshots
        if self.tracks:
            arguments["tracks"] = _table(self.tracks, instruments).sample(frac=1, random_state=0)
        return arguments

    def __str__(self):
        lines = [pprint.pformat(self.network, width=110, sort_dicts=False, compact=True)]
        for name, value in self.arguments().items():
            is_table = isinstance(value, pd.DataFrame)
            lines.append(f"{name}:\n{value.to_string(index=False)}" if is_table else f"{name}: {value!r}")
        lines.append(f"times: {self.times}\nnear: {self.near}\ndistant: {self.distant}\nfar: {self.far}")
        return "\n".join(lines)


def _table(cells, columns):
    rows = []
    for number, cell in enumerate(cells):
        for time, seen in cell.frames.items():
            values = {column: seen.get(column, math.nan) for column in columns}
            rows.append({"cell": number, "time": "steady" if time == math.inf else time, **values})
            rows[-1] |= cell.conditions
    return pd.DataFrame(rows)


def random_case(seed):
    rng = random.Random(seed)
    network = random_network(rng)
    oracle = Oracle(network, top=CAP if network.is_capped else 16)
    features = set(network.features)
    declared = parameters_of(network, {})
    rates = [name for name in declared if name not in TIMINGS]

    instruments, fixed = _instruments(network, rng, features)
    if happens(rng, 0.4):
        name = rng.choice(rates)
        fixed[name] = _changed(declared[name], rng)
        features.add("fixed")
    conditions = [{}]
    if happens(rng, 0.35):
        name = rng.choice([*rates, *fixed])
        conditions = [{name: _changed((declared | fixed)[name], rng)} for _ in range(2)]
        features.add("conditions")

    times = _times(network, rng, features)
    snapshots, tracks = _empty_cells(network, rng, times, list(instruments), conditions, features)
    cells = snapshots + tracks
    before = None
    if any(math.inf not in cell.frames for cell in cells) and happens(rng, 0.55):
        before = _before(rng, declared, fixed, features)
    age = _age(network, rng, features)
    protocol = Protocol(instruments, before, age)

    odd_cell = None
    if snapshots and happens(rng, 0.3):
        odd_cell = rng.choice(snapshots)
        features.add("unlikely row")
    oracle.fill_in(protocol, cells, fixed, rng, odd_cell)

    def log_likelihood(values):
        return oracle.log_likelihood(protocol, cells, fixed | values)

    candidates = _candidates(network, rng, fixed, conditions[0])
    free = _free(rng, candidates, log_likelihood)
    _note_free(free, declared, features)
    if "basal" in fixed:
        features.add("before a free parameter" if "basal" in free else "before a fixed parameter")
    fixed = {name: value for name, value in fixed.items() if name not in free}
    near, distant, far = _other_values(rng, free)
    return Case(
        network, oracle, protocol, times, snapshots, tracks, fixed, free, near, distant, far, features
    )


def _changed(value, rng):
    return round(value * rng.choice([between(rng, 0.5, 0.8), between(rng, 1.2, 1.5)]), 3)


def _instruments(network, rng, features):
    """The formula of each column, and the values of the parameters that those add."""
    other = rng.choice([name for name in network.species if name != "M"] or ["M"])
    instruments = {}
    parameters = {}
    for kind in rng.sample(list(INSTRUMENTS), rng.choice([1, 2, 2, 3])):
        column, formula, added = INSTRUMENTS[kind]
        instruments[column] = formula.format(other=other)
        parameters |= added
        features.add(f"{kind} instrument")
    if happens(rng, 0.2):
        instruments[other] = other
    return instruments, parameters


def _times(network, rng, features):
    """When cells can be seen. That is often the very time of an event or a division."""
    times = {*rng.sample(TIMES, 3), rng.choice(TIMES[-3:])}
    event_times = {float(event.time) for event in network.timed_events if event.time != "onset"}
    if happens(rng, 0.6):
        times |= event_times
    if network.division and network.division.period in TIMES and happens(rng, 0.5):
        times.add(network.division.period)
    return sorted(times)


def _empty_cells(network, rng, times, columns, conditions, features):
    """Snapshots and tracks, with their times and columns but no values yet."""
    blank_share = rng.choice([0, 0, 0.25])

    def cell(frame_times, weight=1):
        frames = {time: {x: None for x in columns if not happens(rng, blank_share)} for time in frame_times}
        return Cell(frames, rng.choice(conditions), weight)

    kinds = ["timed", "tracks", "steady"] if network.has_long_run else ["timed", "tracks"]
    kinds = [kind for kind in kinds if happens(rng, 0.55)] or [rng.choice(kinds)]
    snapshot_times = []
    if "timed" in kinds:
        snapshot_times += 2 * times
        features.add("snapshots at times")
    if "steady" in kinds:
        snapshot_times += 5 * [math.inf]
        features.add("steady snapshots")
    most_weight = rng.choice([1, 1, 5])
    snapshots = [cell([time], rng.randint(1, most_weight)) for time in snapshot_times]

    tracks = []
    if "tracks" in kinds:
        tracks = [cell(times), cell(times[1:]), cell(times[::2]), cell(sorted(rng.sample(times, 2)))]
        features.add("tracks")

    cells = snapshots + tracks
    seen_at = {time for cell in cells for time in cell.frames}
    if any(event.time != "onset" and float(event.time) in seen_at for event in network.timed_events):
        features.add("seen at an event")
    if network.division and network.division.period in seen_at:
        features.add("seen at a division")
    if any(len(seen) < len(columns) for cell in cells for seen in cell.frames.values()):
        features.add("blanks")
    if any(cell.weight > 1 for cell in snapshots):
        features.add("weights")
    return snapshots, tracks


def _before(rng, declared, fixed, features):
    """This may add the parameter ``basal`` to those that are ``fixed``."""
    name = rng.choice([name for name in ("kr", "g", "kon", "source") if name in declared])
    value = _changed(declared[name], rng)
    kind = rng.choice(["unchanged", "number", "name", "name"])
    if kind == "unchanged":
        features.add("before with no change")
        return {}
    if kind == "number":
        features.add("before a number")
        return {name: value}
    fixed["basal"] = value
    return {name: "basal"}


def _age(network, rng, features):
    if not (network.division and network.has_long_run):
        return None
    period = network.division.period
    ages = [0.0, 0.25, 0.625, period] if period in TIMES else [0.0, 0.25, 0.625]
    age = rng.choice([None, "population", "lineage", rng.choice(ages), rng.choice(ages)])
    if "steady snapshots" in features:
        features.add("age a number" if isinstance(age, float) else f"age {age or 'population'}")
    return age


def _candidates(network, rng, fixed, conditions):
    """The values of the parameters that could be free, in a random order that favours the unusual ones."""
    values = parameters_of(network, fixed)
    if values.get("cycle_period") in TIMES:
        del values["cycle_period"]
    if "source" in values:
        # To free a linked parameter is to cut it from its source, so only one of the two is a candidate.
        (linked,) = (name for name, value in network.parameters.items() if isinstance(value, str))
        del values[rng.choice([linked, linked, "source"])]
    names = [name for name in values if name not in conditions]
    unusual = (*TIMINGS, "induced", "basal", "source")
    names.sort(key=lambda name: rng.random() * (0.3 if name in unusual else 1))
    return {name: values[name] for name in names}


def _free(rng, candidates, log_likelihood):
    """Some starts. A parameter that has no effect on the data cannot be free."""
    wanted = rng.choice([1, 2, 2, 3])
    free = {}
    for name, value in candidates.items():
        slope = slope_in_logarithm(log_likelihood, free | {name: value}, name)
        if abs(slope) > 0.01:
            free[name] = value
        if len(free) == wanted:
            break
    return free


def _note_free(free, declared, features):
    kinds = {
        "onset": "free time of an event",
        "induced": "free value of an event",
        "cycle_period": "free period",
        "source": "free source of a link",
    }
    features.update(kinds[name] for name in free if name in kinds)
    if any(name not in declared and name != "basal" for name in free):
        features.add("free instrument parameter")


def _other_values(rng, free):
    """The period stays close, since it decides in which frames a gene can have two copies."""
    movable = {name: value for name, value in free.items() if name != "cycle_period"}
    near = {name: value * rng.uniform(0.8, 1.25) for name, value in movable.items()}
    if "cycle_period" in free:
        near["cycle_period"] = free["cycle_period"] + 0.003
    if not movable:
        return near, {}, {}
    name = rng.choice(list(movable))
    distant = {name: free[name] * rng.choice([0.34, 2.1])}
    name = rng.choice(list(movable))
    far = {name: free[name] * rng.choice([0.11, 6.1])}
    return near, distant, far


if __name__ == "__main__":
    print(random_case(int(sys.argv[1])))
