"""Small random networks, as plain data and as GillesPy2 models.

Each has a species M that is made and lost. All else is drawn, and ``features`` says what was. Only what the
manual says can be solved is made. Set times are multiples of 1/8, so that they can coincide exactly.
"""

import math
import warnings
from dataclasses import dataclass, field

import gillespy2

import fim_model

# The most that M can be in a network that bounds it.
CAP = 6


@dataclass(frozen=True)
class Reaction:
    change: dict[str, int]
    propensity: str


@dataclass(frozen=True)
class TimedEvent:
    """It sets ``parameters`` or ``counts``; or each molecule of M is kept with the chance ``survival``."""

    time: str
    parameters: dict[str, str] = field(default_factory=dict)
    counts: dict[str, str] = field(default_factory=dict)
    survival: float | None = None


@dataclass(frozen=True)
class CountEvent:
    trigger: str
    assignments: dict[str, str]


@dataclass(frozen=True)
class Division:
    """What is replicated is the gene, whose forms are G and Off."""

    period: float
    partition: list[str]
    replicate_at: float | None


@dataclass
class Network:
    start: dict[str, int] = field(default_factory=dict)
    # A formula links a parameter to earlier ones.
    parameters: dict[str, float | str] = field(default_factory=dict)
    # The starting values of parameters that count events set, which are thus part of a cell's state.
    flags: dict[str, int] = field(default_factory=dict)
    rules: dict[str, str] = field(default_factory=dict)
    reactions: dict[str, Reaction] = field(default_factory=dict)
    timed_events: list[TimedEvent] = field(default_factory=list)
    count_events: list[CountEvent] = field(default_factory=list)
    division: Division | None = None
    # For each part of the state but M, all the values that it can have.
    parts: list[list[dict[str, int]]] = field(default_factory=list)
    is_capped: bool = False
    # The times at which a propensity steps, and the reactions whose propensities change between steps.
    steps: list[float] = field(default_factory=list)
    smooth: list[str] = field(default_factory=list)
    has_long_run: bool = True
    features: set[str] = field(default_factory=set)

    @property
    def species(self):
        """All but the downstream P, which affects no other."""
        return [name for name in self.start if name != "P"]

    def multiply(self, name, factor):
        reaction = self.reactions[name]
        self.reactions[name] = Reaction(reaction.change, f"{reaction.propensity} * {factor}")


def between(rng, low, high):
    return round(rng.uniform(low, high), 2)


def happens(rng, chance):
    return rng.random() < chance


def random_network(rng):
    network = Network()
    divides = happens(rng, 0.4)
    replicates = divides and happens(rng, 0.5)
    _add_births_and_deaths(network, rng)
    if replicates or happens(rng, 0.5):
        _add_gene(network, rng, replicates)
    if happens(rng, 0.3):
        _add_feedback(network, rng)
    if happens(rng, 0.4):
        rng.choice([_add_dimer, _add_conserved_pair])(network, rng)
    if happens(rng, 0.15):
        _add_downstream_species(network, rng)
    if happens(rng, 0.3):
        _add_count_events(network, rng)
    if math.prod(map(len, network.parts)) > 5 or happens(rng, 0.2):
        _add_cap(network)
    if happens(rng, 0.3):
        _add_link(network, rng)
    if divides:
        _add_division(network, rng, replicates)
    if happens(rng, 0.25):
        _add_smooth_rate(network, rng)
    if happens(rng, 0.25):
        _add_stepped_rate(network, rng)
    _add_timed_events(network, rng)
    return network


def _add_births_and_deaths(network, rng):
    burst = rng.choice([1, 1, 1, 2, 3])
    network.start["M"] = rng.choice([0, 0, 2, 4])
    network.parameters["kr"] = between(rng, 1.5 / burst, 3 / burst)
    network.parameters["g"] = between(rng, 0.8, 1.5)
    network.reactions["make"] = Reaction({"M": burst}, "kr")
    network.reactions["lose"] = Reaction({"M": -1}, "g * M")
    network.features.add("single births" if burst == 1 else "bursts")


def _add_gene(network, rng, replicates):
    is_on = rng.choice([0, 1])
    network.start["G"] = is_on
    network.parameters["kon"] = between(rng, 0.5, 2)
    network.parameters["koff"] = between(rng, 0.5, 2)
    if replicates:
        network.start["Off"] = 1 - is_on
        network.reactions["turn_on"] = Reaction({"G": 1, "Off": -1}, "kon * Off")
        network.reactions["turn_off"] = Reaction({"G": -1, "Off": 1}, "koff * G")
        network.parts.append([{"G": on, "Off": copies - on} for copies in (1, 2) for on in range(copies + 1)])
    else:
        network.reactions["turn_on"] = Reaction({"G": 1}, "kon * (1 - G)")
        network.reactions["turn_off"] = Reaction({"G": -1}, "koff * G")
        network.parts.append([{"G": 0}, {"G": 1}])
    network.multiply("make", "G")
    network.features.add("gene")


def _add_feedback(network, rng):
    network.parameters["K"] = between(rng, 1.5, 3)
    numerator = rng.choice(["K**2", "M**2"])
    reaction = "turn_on" if "G" in network.start else "make"
    network.multiply(reaction, f"(0.3 + {numerator} / (K**2 + M**2))")
    network.features.add("Hill feedback")


def _add_dimer(network, rng):
    network.start["D"] = rng.choice([0, 1])
    network.parameters["kbind"] = between(rng, 0.1, 0.4)
    network.parameters["ksplit"] = between(rng, 0.5, 2)
    network.reactions["bind"] = Reaction({"M": -2, "D": 1}, "kbind * M * (M - 1) * (2 - D) / 2")
    network.reactions["split"] = Reaction({"M": 2, "D": -1}, "ksplit * D")
    network.parts.append([{"D": count} for count in range(3)])
    network.features.add("dimerisation")


def _add_conserved_pair(network, rng):
    """M turns A into B, which removes M."""
    network.start |= {"A": 2, "B": 0}
    network.parameters["kab"] = between(rng, 0.2, 0.6)
    network.parameters["kba"] = between(rng, 0.5, 2)
    network.reactions["activate"] = Reaction({"A": -1, "B": 1}, "kab * A * M")
    network.reactions["relax"] = Reaction({"A": 1, "B": -1}, "kba * B")
    network.multiply("lose", "(1 + 0.5 * B)")
    network.parts.append([{"A": 2 - count, "B": count} for count in range(3)])
    network.features.add("conserved pair")


def _add_downstream_species(network, rng):
    network.start["P"] = 0
    network.reactions["translate"] = Reaction({"P": 1}, f"{between(rng, 0.1, 0.3)} * M")
    network.reactions["degrade"] = Reaction({"P": -1}, "2 * P")
    network.features.add("downstream species")


def _add_count_events(network, rng):
    is_high = f"M >= {rng.choice([3, 4])}"
    kind = rng.choice(["reset", "knock", "latch"])
    if kind == "reset":
        network.count_events.append(CountEvent(is_high, {"M": "1"}))
        network.features.add("count event that undoes its trigger")
    elif kind == "knock" and "G" in network.start and "Off" not in network.start:
        network.count_events.append(CountEvent(is_high, {"G": "0"}))
        network.features.add("count event whose trigger stays true")
    else:
        network.flags["alarm"] = 0
        network.count_events.append(CountEvent(is_high, {"alarm": "1"}))
        network.count_events.append(CountEvent("M <= 1", {"alarm": "0"}))
        network.multiply("lose", "(1 + alarm)")
        network.parts.append([{"alarm": 0}, {"alarm": 1}])
        network.features.add("count event that sets a parameter")


def _add_cap(network):
    for name, reaction in list(network.reactions.items()):
        made = reaction.change.get("M", 0)
        if made > 0:
            network.multiply(name, f"le(M, {CAP - made})")
    network.is_capped = True


def _add_link(network, rng):
    name = rng.choice(list(network.parameters))
    network.parameters["source"] = network.parameters.pop(name) / 2
    network.parameters[name] = "2 * source"
    network.features.add("linked parameter")


def _add_division(network, rng, replicates):
    # No multiple of the last period falls on a set time, so the likelihood has a derivative by it.
    period = rng.choice([0.75, 1.0, 1.25, 1.035])
    partition = [name for name in ("M", "D", "P") if name in network.start]
    replicate_at = rng.choice([0.0, 0.25, 0.5, 0.5]) if replicates else None
    network.division = Division(period, partition, replicate_at)
    network.features.add("division with replication" if replicates else "division alone")


def _follow_time(network, rng, rule, factor):
    """Multiply a propensity by a formula in the time, perhaps through a rule. Returns the reaction's name."""
    reaction = rng.choice([name for name in ("make", "lose", "turn_on") if name in network.reactions])
    if happens(rng, 0.3):
        network.rules[rule] = factor
        network.multiply(reaction, rule)
        network.features.add("assignment rule")
    else:
        network.multiply(reaction, f"({factor})")
    return reaction


def _add_smooth_rate(network, rng):
    network.parameters["swing"] = between(rng, 0.4, 1.2)
    ramp_that_ends = "0.8 + swing * t * lt(t, 1.25)"
    factor = rng.choice(["0.5 + swing * cos(2 * t)**2", "0.6 + exp(-swing * t)", ramp_that_ends])
    network.smooth.append(_follow_time(network, rng, "drift", factor))
    if factor == ramp_that_ends:
        network.steps.append(1.25)
    else:
        network.has_long_run = False
    network.features.add("smooth rate")


def _add_stepped_rate(network, rng):
    network.parameters["rise"] = between(rng, 0.4, 1)
    steps_of = {
        "ge(t, 0.75)": [0.75],
        "gt(t, 0)": [],
        "lt(t, 1)": [1.0],
        "gt(t, 0.5) * lt(t, 1.125)": [0.5, 1.125],
        "lt(t - floor(t), 0.5)": [0.5, 1.0, 1.5, 2.0, 2.5],
    }
    is_raised = rng.choice(list(steps_of))
    _follow_time(network, rng, "stage", f"0.7 + rise * {is_raised}")
    network.steps += steps_of[is_raised]
    if "floor" in is_raised:
        network.has_long_run = False
    network.features.add("stepped rate")


def _add_timed_events(network, rng):
    """No two are at one time. The parameter ``onset`` falls on no other set time."""
    times = ["0", "0", "onset", "onset", "0.375", "0.75", "1", "1.5"]
    for add_event, chance in [(_add_parameter_event, 0.45), (_add_parameter_event, 0.2), (_add_jump, 0.35)]:
        if not happens(rng, chance):
            continue
        time = add_event(network, rng, times)
        times = [other for other in times if other != time]
        if time == "onset":
            network.parameters["onset"] = rng.choice([0.32, 0.7, 1.2])
        if time == "0":
            network.features.add("event at time 0")


def _add_parameter_event(network, rng, times):
    time = rng.choice(times)
    name = rng.choice([name for name in ("kr", "g", "kon", "source") if name in network.parameters])
    if "induced" in network.parameters or happens(rng, 0.3):
        value = f"{rng.choice([0.6, 1.5])} * {name}"
    else:
        value = "induced"
        network.parameters["induced"] = between(rng, 0.7, 1.8)
    network.timed_events.append(TimedEvent(time, parameters={name: value}))
    network.features.add("event that sets a parameter")
    return time


def _add_jump(network, rng, times):
    """An event that sets a count. It keeps clear of others that would make the order matter."""
    if network.division:
        times = [time for time in times if time in ("0", "onset") or float(time) % network.division.period]
    if network.flags or (network.count_events and network.start["M"] >= 3):
        times = [time for time in times if time != "0"]
    time = rng.choice(times)
    events = [
        TimedEvent(time, counts={"M": rng.choice(["0", "5"])}),
        TimedEvent(time, counts={"M": f"min(M + 2, {CAP})" if network.is_capped else "M + 2"}),
    ]
    if "G" in network.start and "Off" not in network.start:
        events.append(TimedEvent(time, counts={"G": "1 - G"}))
    if time != "0":
        events.append(TimedEvent(time, survival=0.3))
    event = rng.choice(events)
    network.timed_events.append(event)
    network.features.add("event that draws a count" if event.survival else "event that sets a count")
    return time


def as_model(network):
    model = gillespy2.Model(name="random")
    for name, count in network.start.items():
        model.add_species(gillespy2.Species(name, count, mode="discrete"))
    for name, value in (network.parameters | network.flags | dict.fromkeys(network.rules, 1)).items():
        model.add_parameter(gillespy2.Parameter(name, str(value)))
    for name, formula in network.rules.items():
        model.add_assignment_rule(gillespy2.AssignmentRule(name, formula, name=f"rule_{name}"))
    for name, reaction in network.reactions.items():
        used = {species: -change for species, change in reaction.change.items() if change < 0}
        made = {species: change for species, change in reaction.change.items() if change > 0}
        model.add_reaction(gillespy2.Reaction(name, used, made, propensity_function=reaction.propensity))
    for place, event in enumerate(network.timed_events):
        drawn = {"M": f"binomial(M, {event.survival})"} if event.survival else {}
        _add_event(model, f"timed_{place}", f"t >= {event.time}", event.parameters | event.counts | drawn)
    for place, event in enumerate(network.count_events):
        _add_event(model, f"triggered_{place}", event.trigger, event.assignments)
    if division := network.division:
        copied = [] if division.replicate_at is None else ["G", "Off"]
        with warnings.catch_warnings():
            # These molecules are meant to decay as well as to be shared out.
            warnings.filterwarnings("ignore", ". is halved at division, and also lost")
            fim_model.add_cell_cycle(
                model, division.period, division.partition, replicate_at=division.replicate_at, copied=copied
            )
    return model


def _add_event(model, name, trigger, assignments):
    changes = [gillespy2.EventAssignment(variable=x, expression=text) for x, text in assignments.items()]
    model.add_event(gillespy2.Event(name, trigger=gillespy2.EventTrigger(trigger), assignments=changes))
