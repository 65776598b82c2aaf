"""The distributions and likelihoods of a ``random_networks.Network``, from dense matrices on a box of states.

This imports nothing of fim-switch, and Python itself evaluates the formulas. A distribution is a column, and
a matrix takes the state of its column to that of its row. The downstream species P is left out, which changes
nothing for the others. If M has a cap, the box is exact. If not, the box is widened until next to no
probability comes near its edge.
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg, stats

NEGLIGIBLE = 1e-12
# By this time, every rate that ever stops changing has done so.
LATE = 100.0

_FUNCTIONS = {
    "cos": np.cos,
    "exp": np.exp,
    "floor": np.floor,
    "log": np.log,
    "min": np.minimum,
    "lt": lambda a, b: 1.0 * (a < b),
    "le": lambda a, b: 1.0 * (a <= b),
    "gt": lambda a, b: 1.0 * (a > b),
    "ge": lambda a, b: 1.0 * (a >= b),
}
# Each instrument's distribution in SciPy, with SciPy's arguments.
_NOISES = {
    "bernoulli": lambda p: Noise(stats.bernoulli, (p,)),
    "binomial": lambda n, p: Noise(stats.binom, (n, p)),
    "poisson": lambda mean: Noise(stats.poisson, (mean,)),
    "normal": lambda mean, sd: Noise(stats.norm, (mean, sd)),
    "lognormal": lambda mean, sd: Noise(stats.lognorm, (sd, 0, np.exp(mean))),
    "gamma": lambda shape, scale: Noise(stats.gamma, (shape, 0, scale)),
}
_GLOBALS = _FUNCTIONS | _NOISES


@functools.cache
def _compiled(formula):
    return compile(str(formula), "formula", "eval")


def evaluate(formula, values):
    return eval(_compiled(formula), _GLOBALS, values)


@dataclass(frozen=True)
class Noise:
    family: object
    arguments: tuple

    def density(self, seen):
        is_whole = isinstance(self.family, stats.rv_discrete)
        return (self.family.pmf if is_whole else self.family.pdf)(seen, *self.arguments)

    def quantile(self, share):
        return float(self.family.ppf(share, *self.arguments))


@dataclass(frozen=True)
class Cell:
    """A track, or with one frame a snapshot. ``frames`` has what was seen in each column, by time.

    The time of the long run is infinite.
    """

    frames: dict[float, dict[str, float]]
    conditions: dict[str, float]
    weight: int = 1


@dataclass(frozen=True)
class Protocol:
    """How the cells were treated and seen. ``instruments`` has a formula for every column."""

    instruments: dict[str, str]
    before: dict[str, float | str] | None = None
    age: float | str | None = None

    @property
    def has_all_ages(self):
        """Whether the cells that have a time are of all ages at time 0, and not newborn."""
        return self.before is not None and self.age in ("population", "lineage")


class BoxTooSmall(Exception):
    pass


class Box:
    """The states in which M is at most ``top``, and the matrices of all that can happen in an instant."""

    def __init__(self, network, top):
        self.network = network
        self.top = top
        parts = [[{"M": count} for count in range(top + 1)], *network.parts]
        self.states = [functools.reduce(dict.__or__, chosen) for chosen in itertools.product(*parts)]
        self.size = len(self.states)
        self.counts = {name: np.array([state[name] for state in self.states]) for name in self.states[0]}
        self._places = {tuple(state.values()): place for place, state in enumerate(self.states)}

        # A reaction's matrix is its generator at a propensity of 1.
        self.reactions = {
            name: self._matrix(_reacted, reaction.change) - np.eye(self.size)
            for name, reaction in network.reactions.items()
            if "P" not in reaction.change
        }
        self.jumps = [self._matrix(_after_event, event) for event in network.timed_events]
        if network.division:
            self.division = self._matrix(_daughters, network.division)
            self.replication = self._matrix(_replicated, network.division)

    def _place(self, state):
        return self._places.get(tuple(state[name] for name in self.counts))

    def _after_count_events(self, state, previous):
        """An event happens when its trigger turns true. At the start, nothing was true previously."""
        for event in self.network.count_events:
            was_true = previous is not None and evaluate(event.trigger, previous)
            if evaluate(event.trigger, state) and not was_true:
                return self._after_count_events(_assigned(state, event.assignments), previous=state)
        return state

    def _matrix(self, outcomes, cause):
        """``outcomes`` gives states with their chances. A move out of the box does not happen."""
        matrix = np.zeros((self.size, self.size))
        for source, state in enumerate(self.states):
            for outcome, chance in outcomes(state, cause):
                target = self._place(self._after_count_events(outcome, previous=state))
                matrix[source if target is None else target, source] += chance
        return matrix

    def start(self):
        state = self._after_count_events(self.network.start | self.network.flags, previous=None)
        return np.eye(self.size)[self._place(state)]

    def require_room(self, p):
        """No reaction or event adds more than 3 to M, so the way out leads through the last three counts."""
        if not self.network.is_capped and p[self.counts["M"] > self.top - 3].sum(axis=0).max() > NEGLIGIBLE:
            raise BoxTooSmall


def _assigned(state, assignments):
    return state | {name: int(evaluate(formula, state)) for name, formula in assignments.items()}


def _reacted(state, change):
    return [(state | {name: state[name] + amount for name, amount in change.items()}, 1.0)]


def _thinned(outcomes, name, survival):
    """Each molecule of that species is kept with the chance ``survival``."""
    thinned = []
    for state, chance in outcomes:
        for kept in range(state[name] + 1):
            lost = state[name] - kept
            share = math.comb(state[name], kept) * survival**kept * (1 - survival) ** lost
            thinned.append((state | {name: kept}, chance * share))
    return thinned


def _after_event(state, event):
    outcomes = [(_assigned(state, event.counts), 1.0)]
    return _thinned(outcomes, "M", event.survival) if event.survival else outcomes


def _replicated(state, division):
    if division.replicate_at is None:
        return [(state, 1.0)]
    return [(state | {"G": 2 * state["G"], "Off": 2 * state["Off"]}, 1.0)]


def _daughters(state, division):
    outcomes = [(state, 1.0)]
    if division.replicate_at is not None:
        share_on = state["G"] / (state["G"] + state["Off"])
        outcomes = [(state | {"G": 1, "Off": 0}, share_on), (state | {"G": 0, "Off": 1}, 1 - share_on)]
    for name in division.partition:
        if name != "P":
            outcomes = _thinned(outcomes, name, 0.5)
    return outcomes


def parameters_of(network, overrides):
    """A linked parameter follows its source, unless it is overridden itself."""
    values = {"cycle_period": network.division.period} if network.division else {}
    values |= overrides
    for name, formula in network.parameters.items():
        if name not in overrides:
            values[name] = evaluate(formula, values)
    return values


def _after_setting(parameters, event):
    return parameters | {name: evaluate(formula, parameters) for name, formula in event.parameters.items()}


def _generator(box, parameters, time, reactions):
    values = parameters | box.counts | {"t": time}
    for name, formula in box.network.rules.items():
        values[name] = evaluate(formula, values)
    generator = np.zeros((box.size, box.size))
    for name in reactions:
        generator += box.reactions[name] * evaluate(box.network.reactions[name].propensity, values)
    return generator


def _react(box, parameters, p, begin, end):
    """Carry distributions through a span in which there is no event, and no rate steps."""
    smooth = box.network.smooth
    constant = _generator(box, parameters, (begin + end) / 2, [x for x in box.reactions if x not in smooth])
    if not smooth:
        return linalg.expm(constant * (end - begin)) @ p

    def slope(time, flat):
        inside = min(max(time, begin + 1e-13), end - 1e-13)
        generator = constant + _generator(box, parameters, inside, smooth)
        return (generator @ flat.reshape(p.shape)).ravel()

    solution = integrate.solve_ivp(slope, (begin, end), p.ravel(), "DOP853", rtol=1e-9, atol=1e-13)
    return solution.y[:, -1].reshape(p.shape)


def _course(box, parameters, p, times, age=0.0):
    """Yields each of those times with the distributions then, which the caller may change in place.

    Whatever happens at that very time has happened. The cells have that ``age`` at time 0.
    """
    network = box.network
    horizon = max(times)
    event_times = [evaluate(event.time, parameters) for event in network.timed_events]
    divisions = []
    replications = []
    if network.division:
        period = parameters["cycle_period"]
        births = [cycle * period - age for cycle in range(int((horizon + age) / period) + 1)]
        divisions = births[1:]
        replications = [birth + (network.division.replicate_at or 0) for birth in births]
        replications = [time for time in replications if time >= 0]

    now = 0.0
    for stop in sorted({*times, *event_times, *divisions, *replications, *network.steps}):
        if stop > horizon:
            return
        if stop > now:
            p = _react(box, parameters, p, now, stop)
            box.require_room(p)
        now = stop
        if now in divisions:
            p = box.division @ p
        if now in replications:
            p = box.replication @ p
        for event, time, jump in zip(network.timed_events, event_times, box.jumps, strict=True):
            if time == now:
                parameters = _after_setting(parameters, event)
                p = jump @ p
        if now in times:
            yield now, p


def _limit(step):
    """Where a matrix leads if it is applied over and over.

    Unlike a null space, a power keeps the digits of tiny probabilities.
    """
    power = np.linalg.matrix_power(step, 2**12)
    if np.ptp(power, axis=1).max() > 1e-10:
        raise RuntimeError("the long run depends on the start")
    return power[:, 0] / power[:, 0].sum()


def _integral(generator, p, duration):
    """Of ``expm(generator * s) @ p``, over s from 0 to the duration."""
    augmented = np.block([[generator, p[:, None]], [np.zeros((1, p.size + 1))]])
    return linalg.expm(augmented * duration)[:-1, -1]


def _long_run(box, parameters, time, age):
    """With the rates held as they are at that time. The age "newborn" is before even a replication at 0."""
    generator = _generator(box, parameters, time, box.reactions)
    if not box.network.division:
        p = _limit(linalg.expm(generator))
        box.require_room(p)
        return p

    period = parameters["cycle_period"]
    early = box.network.division.replicate_at or 0.0
    until_replicated = box.replication @ linalg.expm(generator * early)
    until_division = linalg.expm(generator * (period - early)) @ until_replicated
    newborn = _limit(box.division @ until_division)
    replicated = until_replicated @ newborn
    box.require_room(until_division @ newborn)

    if age == "newborn":
        return newborn
    if age in ("lineage", "population"):
        # In a growing culture, the number of cells of each age falls by half over one period.
        growth = math.log(2) / period if age == "population" else 0.0
        fading = generator - growth * np.eye(box.size)
        young = _integral(fading, newborn, early)
        old = math.exp(-growth * early) * _integral(fading, replicated, period - early)
        return (young + old) / (young + old).sum()
    if age < early:
        return linalg.expm(generator * age) @ newborn
    return linalg.expm(generator * (age - early)) @ replicated


def _after_all_events(box, parameters, age):
    for event in sorted(box.network.timed_events, key=lambda event: evaluate(event.time, parameters)):
        parameters = _after_setting(parameters, event)
    return _long_run(box, parameters, LATE, "population" if age is None else age)


def _at_time_zero(box, overrides, before, age):
    """Before any event at time 0."""
    if before is None:
        return box.start()
    now = parameters_of(box.network, overrides)
    earlier = {name: evaluate(value, now) for name, value in before.items()}
    return _long_run(box, parameters_of(box.network, overrides | earlier), 0.0, age or "newborn")


def _ages(box, protocol, cells, overrides):
    """Ages at time 0, each with its share of every cell. A culture has its usual ages whenever it is sampled.

    Gauss's rule is used between the ages at which a step of the cycle falls on some other time.
    """
    network = box.network
    parameters = parameters_of(network, overrides)
    period = parameters["cycle_period"]
    times = {0.0, *network.steps, *(time for cell in cells for time in cell.frames)}
    times |= {evaluate(event.time, parameters) for event in network.timed_events}
    steps = (0.0, network.division.replicate_at or 0.0)
    edges = sorted({period, *(round((step - time) % period, 12) for step in steps for time in times)})
    first_seen = np.array([min(cell.frames) for cell in cells])
    nodes, weights = np.polynomial.legendre.leggauss(3)
    for low, high in itertools.pairwise(edges):
        for age, weight in zip(low + (high - low) * (nodes + 1) / 2, weights, strict=True):
            phase_when_seen = (age + first_seen) / period % 1
            density = 2 * math.log(2) * 2**-phase_when_seen if protocol.age == "population" else 1.0
            yield age, density * weight * (high - low) / 2 / period


def _follow(box, protocol, cells, overrides, look, age=0.0):
    """Call ``look(cell, time, p, parameters)`` at each frame. It returns the distribution to go on from."""
    for conditions in sorted({tuple(cell.conditions.items()) for cell in cells}):
        group = [cell for cell in cells if cell.conditions == dict(conditions)]
        given = overrides | dict(conditions)
        parameters = parameters_of(box.network, given)

        steady = [cell for cell in group if math.inf in cell.frames]
        if steady:
            p = _after_all_events(box, parameters, protocol.age)
            for cell in steady:
                look(cell, math.inf, p, parameters)

        timed = [cell for cell in group if math.inf not in cell.frames]
        if timed:
            start = _at_time_zero(box, given, protocol.before, age)
            times = {time for cell in timed for time in cell.frames}
            for time, p in _course(box, parameters, np.column_stack([start] * len(timed)), times, age):
                for column, cell in enumerate(timed):
                    if time in cell.frames:
                        p[:, column] = look(cell, time, p[:, column], parameters)


def _on_a_generous_box(method):
    @functools.wraps(method)
    def widening(oracle, *arguments):
        while True:
            try:
                return method(oracle, *arguments)
            except BoxTooSmall:
                oracle.box = Box(oracle.network, oracle.box.top + 8)

    return widening


class Oracle:
    """``overrides`` replace the network's own values. A distribution is a dict of probabilities by counts."""

    def __init__(self, network, top):
        self.network = network
        self.box = Box(network, top)

    def _by_counts(self, p):
        distribution = {}
        for state, probability in zip(self.box.states, p, strict=True):
            counts = tuple(state[name] for name in self.network.species)
            distribution[counts] = distribution.get(counts, 0.0) + probability
        return distribution

    @_on_a_generous_box
    def transient(self, times, overrides):
        course = _course(self.box, parameters_of(self.network, overrides), self.box.start(), times)
        return [self._by_counts(p) for _, p in course]

    @_on_a_generous_box
    def steady_state(self, age, overrides):
        return self._by_counts(_after_all_events(self.box, parameters_of(self.network, overrides), age))

    def _log_likelihoods(self, protocol, cells, overrides, age=0.0):
        """Of each cell."""
        logs = dict.fromkeys(map(id, cells), 0.0)

        def weigh(cell, time, p, parameters):
            for column, seen in cell.frames[time].items():
                reading = evaluate(protocol.instruments[column], parameters | self.box.counts)
                p = p * (reading.density(seen) if isinstance(reading, Noise) else reading == seen)
            if not p.any():
                logs[id(cell)] = -math.inf
                return p
            logs[id(cell)] += math.log(p.sum())
            return p / p.sum()

        _follow(self.box, protocol, cells, overrides, weigh, age)
        return np.array(list(logs.values()))

    @_on_a_generous_box
    def log_likelihood(self, protocol, cells, overrides):
        mixed = [cell for cell in cells if protocol.has_all_ages and math.inf not in cell.frames]
        alike = [cell for cell in cells if cell not in mixed]
        total = self._log_likelihoods(protocol, alike, overrides) @ [cell.weight for cell in alike]
        if mixed:
            likelihoods = sum(
                share * np.exp(self._log_likelihoods(protocol, mixed, overrides, age))
                for age, share in _ages(self.box, protocol, mixed, overrides)
            )
            total += np.log(likelihoods) @ [cell.weight for cell in mixed]
        return float(total)

    @_on_a_generous_box
    def fill_in(self, protocol, cells, overrides, rng, odd_cell):
        """Draw what each frame shows. The ``odd_cell`` is put in the rarest state that is not below 1e-8."""

        def draw(cell, time, p, parameters):
            if cell is odd_cell:
                place = np.where(p > 1e-8, p, np.inf).argmin()
            else:
                (place,) = rng.choices(range(p.size), weights=p.clip(0))
            for column in cell.frames[time]:
                reading = evaluate(protocol.instruments[column], parameters | self.box.states[place])
                seen = reading.quantile(rng.random()) if isinstance(reading, Noise) else reading
                cell.frames[time][column] = float(f"{seen:.4g}")
            return 1.0 * (np.arange(p.size) == place)

        _follow(self.box, protocol, cells, overrides, draw)


def slope_in_logarithm(function, values, name):
    """A central difference of ``function(values)``."""
    nudge = 1e-4
    above = function(values | {name: values[name] * math.exp(nudge)})
    below = function(values | {name: values[name] * math.exp(-nudge)})
    return (above - below) / (2 * nudge)
