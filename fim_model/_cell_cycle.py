"""Division and replication, written into a model as ordinary events."""

import warnings
from collections.abc import Collection, Mapping, Sequence

import gillespy2

from ._arguments import finite
from ._errors import FimModelError
from ._network import Network, factors, from_model, process_of

_NAMES = ("cycle_period", "cycle_start", "cycle_stretch", "cycle_spread", "cycle_stage", "replication_age")
_EVENTS = ("divide", "replicate", "first_cycle")
# A gene passes through these stages, and then one more for each of its forms but the first.
_SINGLE, _DOUBLE, _DIVIDING = range(3)


def _listed(option: str, given: Sequence[str], counts: Collection[str]) -> list[str]:
    listed = [given] if isinstance(given, str) else [getattr(item, "name", item) for item in given]
    for name in listed:
        if name not in counts or listed.count(name) > 1:
            raise FimModelError(
                f"{option} must name different species among {', '.join(counts)}, not {name!r}"
            )
    return listed


def _genes(copied: list[str], network: Network) -> list[list[str]]:
    """Species that reactions turn into each other are the forms of one gene."""
    genes = [[name] for name in copied]
    for reaction in network.reactions:
        change = {name: amount for name, amount in network.change(reaction).items() if name in copied}
        if sum(change.values()):
            raise FimModelError(
                f"reaction {reaction.name!r} changes the total of {', '.join(change)}, so copied must also "
                "name the other forms of that gene, as in ['S_on', 'S_off']"
            )
        joined = [name for gene in genes if change.keys() & gene for name in gene]
        genes = [gene for gene in genes if not change.keys() & gene] + [joined] * bool(joined)
    for gene in genes:
        if (total := sum(network.species[name].initial_value for name in gene)) != 1:
            raise FimModelError(
                f"{' + '.join(gene)} starts at {total:g}, but a gene that is copied must be one molecule, "
                "since counts do not say which copies are sisters. Give each its own species"
            )
    return genes


def _require_no_gene(partition: list[str], network: Network) -> None:
    """One molecule that reactions only turn into other forms would be lost by half of the daughters."""
    changes = [network.change(reaction) for reaction in network.reactions]
    for name in partition:
        own = [change for change in changes if name in change]
        forms = {form for change in own for form in change}
        is_closed = all(sum(n for form, n in change.items() if form in forms) == 0 for change in changes)
        if own and is_closed and sum(network.species[form].initial_value for form in forms) == 1:
            raise FimModelError(
                f"{name} is a form of a gene, which is not partitioned: leave it out, or name it in copied"
            )


def _note_dilution(partition: list[str], network: Network) -> None:
    for reaction in network.reactions:
        for name in partition:
            above = factors(reaction.law)[0]
            is_loss = network.change(reaction) == {name: -1} and name in above
            if is_loss and not any(network.values.get(str(part)) == 0 for part in above):
                warnings.warn(
                    f"{name} is halved at division, and also lost by reaction {reaction.name!r}. If that "
                    "rate stands for dilution, set it to 0, or to the rate of decay alone",
                    stacklevel=3,
                )


def _add_event(model: gillespy2.Model, name: str, trigger: str, values: Mapping[str, object]) -> None:
    assignments = [gillespy2.EventAssignment(variable=x, expression=str(text)) for x, text in values.items()]
    model.add_event(gillespy2.Event(name, trigger=gillespy2.EventTrigger(trigger), assignments=assignments))


def _one_copy(gene: list[str], place: int) -> str:
    """Whether the daughter's copy has that form, once the forms before it have been decided."""
    free = " - ".join(["1", *gene[:place]])
    if place == len(gene) - 1:
        return free
    return f"bernoulli(({free}) * {gene[place]} / max(1, {' + '.join(gene[place:])}))"


def add_cell_cycle(
    model: gillespy2.Model,
    period: float,
    partition: Sequence[str] = (),
    *,
    replicate_at: float | None = None,
    copied: Sequence[str] = (),
    spread: float = 0.0,
) -> None:
    """Make the cell of a model divide. A trajectory follows one daughter, from a cell that is born at time 0.

    This adds events, and parameters that a sweep can vary: ``cycle_period``, and if they are used
    ``replication_age`` and ``cycle_spread``.

    Args:
        model: Any ``gillespy2.Model``. It is changed in place.
        period: The mean time from one division to the next.
        partition: The species whose molecules each stay in the daughter with the chance 1/2.
        replicate_at: The time after each division at which the genes in ``copied`` are replicated.
        copied: The species that are genes, with all their forms, such as ``["S_on", "S_off"]``. A copy has
            the form of its original, and the daughter gets exactly one of the two.
        spread: The standard deviation of the period over its mean. Each cycle is then stretched as a whole by
            its own factor, which has a gamma distribution.

    >>> from fim_model import FimSwitch, simulate
    >>> add_cell_cycle(model := FimSwitch(k1=0, k2=50, k3_on=0, k4=0, state="on"), 1.0, ["R1"])
    >>> round(float(simulate(model, times=[20], trajectories=2000, seed=1)["R1"].mean()))
    50
    """
    network = process_of(from_model(model)).network
    partition, copied = (
        _listed("partition", partition, network.species),
        _listed("copied", copied, network.species),
    )
    values = {"cycle_period": finite("period", period), "cycle_start": 0.0}
    if not period or not (partition or copied):
        raise FimModelError("the period must be above 0, and partition or copied must name a species")
    if (replicate_at is None) != (not copied) or set(partition) & set(copied):
        raise FimModelError(
            "replicate_at and copied go together, and a species that is copied is not partitioned"
        )
    if replicate_at is not None and finite("replicate_at", replicate_at) > period:
        raise FimModelError(
            f"replicate_at is the time after a division, so it must be at most the period, {period:g}"
        )
    _require_no_gene(partition, network)
    genes = _genes(copied, network)
    stages = [f"divide_{place}" for place in range(1, max(map(len, genes), default=1))]
    taken = {*model.listOfParameters, *model.listOfSpecies, *model.listOfReactions, *model.listOfEvents}
    for name in sorted(taken & {*_NAMES, *_EVENTS, *stages}):
        raise FimModelError(f"the model already uses the name {name!r}, so it may have a cell cycle already")
    finite("spread", spread)
    _note_dilution(partition, network)

    stretch = "gamma(1 / cycle_spread ** 2, cycle_spread ** 2) if cycle_spread > 0 else 1"
    clock, scaled = (
        "t" if "t" in network.built_in else "time",
        " * cycle_stretch" * bool(spread),
    )
    values |= {"cycle_spread": spread, "cycle_stretch": 1.0} if spread else {}
    values |= {"replication_age": replicate_at or 0.0, "cycle_stage": _SINGLE} if copied else {}
    model.add_parameter([gillespy2.Parameter(name, repr(float(value))) for name, value in values.items()])
    end = f"cycle_start + cycle_period{scaled}"
    trigger, division = f"{clock} >= {end}", {name: f"binomial({name}, 0.5)" for name in partition}
    division |= {"cycle_start": end} | ({"cycle_stretch": stretch} if spread else {})
    if spread:
        _add_event(model, "first_cycle", f"{clock} >= 0", {"cycle_stretch": stretch})
    if copied:
        due = f"{clock} >= cycle_start + min(replication_age, cycle_period){scaled}"
        doubled = {name: f"2 * {name}" for name in copied} | {"cycle_stage": str(_DOUBLE)}
        _add_event(model, "replicate", f"{due} and cycle_stage == {_SINGLE}", doubled)
        trigger += f" and cycle_stage == {_DOUBLE}"
    for place, name in enumerate(["divide", *stages]):
        forms = {gene[place]: _one_copy(gene, place) for gene in genes if place < len(gene)}
        stage = {"cycle_stage": _DIVIDING + place if place < len(stages) else _SINGLE} if copied else {}
        _add_event(model, name, trigger, {**division, **forms, **stage})
        trigger, division = f"cycle_stage == {_DIVIDING + place}", {}
