"""Division and replication, written into a model as ordinary events."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import gillespy2

from ._arguments import finite
from ._copies import add_event
from ._errors import FimModelError
from ._network import Network, factors, from_model, name_of, process_of

_NAMES = ("cycle_period", "cycle_start", "cycle_stretch", "cycle_spread", "cycle_stage", "replication_age")
_EVENTS = ("replicate", "first_cycle")
# A gene passes through these stages, and then one more for each of its forms but the first.
_SINGLE, _DOUBLE, _DIVIDING = range(3)
# The factor on the length of one cycle, which has the mean 1.
_STRETCH = "gamma(1 / cycle_spread ** 2, cycle_spread ** 2) if cycle_spread > 0 else 1"


def _listed(option: str, given: Sequence[str], counts: Collection[str]) -> list[str]:
    listed = [given] if isinstance(given, str) else [name_of(item) for item in given]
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
        if change:
            joined = [name for gene in genes if change.keys() & gene for name in gene]
            genes = [gene for gene in genes if not change.keys() & gene] + [joined]
    for gene in genes:
        total = sum(network.species[name].initial_value for name in gene)
        if total != 1:
            raise FimModelError(
                f"{' + '.join(gene)} starts at {total:g}, but a gene that is copied must be one molecule, "
                "since counts do not say which copies are sisters. Give each its own species"
            )
    return genes


def _require_no_gene(partition: list[str], network: Network) -> None:
    """One molecule that reactions only turn into other forms would be lost by half of the daughters."""
    changes = [network.change(reaction) for reaction in network.reactions]
    for name in partition:
        forms = {form for change in changes if name in change for form in change}
        is_closed = all(sum(n for form, n in change.items() if form in forms) == 0 for change in changes)
        if is_closed and sum(network.species[form].initial_value for form in forms) == 1:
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


def _one_copy(gene: list[str], place: int) -> str:
    """Whether the daughter's copy has that form, once the forms before it have been decided."""
    is_undecided = " - ".join(["1", *gene[:place]])
    if place == len(gene) - 1:
        return is_undecided
    return f"bernoulli(({is_undecided}) * {gene[place]} / max(1, {' + '.join(gene[place:])}))"


@dataclass(frozen=True)
class _CycleEvents:
    """The events of a cell cycle. ``clock`` is the model's name for the time."""

    clock: str
    partition: list[str]
    copied: list[str]
    genes: list[list[str]]
    has_spread: bool

    @property
    def division_steps(self) -> list[str]:
        """The names of the events that make one division. Each decides one more form of every gene."""
        most_forms = max(map(len, self.genes), default=1)
        return ["divide", *(f"divide_{place}" for place in range(1, most_forms))]

    def _time_at(self, age: str) -> str:
        return f"cycle_start + {age} * cycle_stretch" if self.has_spread else f"cycle_start + {age}"

    def _genes_in_step(self, place: int) -> dict[str, str]:
        """What that step of a division assigns to the genes, and to the stage."""
        if not self.genes:
            return {}
        forms = {gene[place]: _one_copy(gene, place) for gene in self.genes if place < len(gene)}
        is_last = place == len(self.division_steps) - 1
        return forms | {"cycle_stage": str(_SINGLE if is_last else _DIVIDING + place)}

    def add_to(self, model: gillespy2.Model) -> None:
        end = self._time_at("cycle_period")
        is_due = f"{self.clock} >= {end}"
        division = {name: f"binomial({name}, 0.5)" for name in self.partition} | {"cycle_start": end}
        if self.has_spread:
            add_event(model, "first_cycle", f"{self.clock} >= 0", {"cycle_stretch": _STRETCH})
            division["cycle_stretch"] = _STRETCH
        if self.copied:
            replication = self._time_at("min(replication_age, cycle_period)")
            doubled = {name: f"2 * {name}" for name in self.copied} | {"cycle_stage": str(_DOUBLE)}
            add_event(
                model, "replicate", f"{self.clock} >= {replication} and cycle_stage == {_SINGLE}", doubled
            )
            is_due += f" and cycle_stage == {_DOUBLE}"
        add_event(model, "divide", is_due, division | self._genes_in_step(0))
        for place, name in enumerate(self.division_steps[1:], 1):
            add_event(model, name, f"cycle_stage == {_DIVIDING + place - 1}", self._genes_in_step(place))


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

    There is a warning if a reaction also removes a partitioned species, since its rate may already stand for
    dilution. The exact solution takes no ``spread``.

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
    partition = _listed("partition", partition, network.species)
    copied = _listed("copied", copied, network.species)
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
    clock = "t" if "t" in network.built_in else "time"
    genes = _genes(copied, network)
    has_spread = finite("spread", spread) > 0
    events = _CycleEvents(clock, partition, copied, genes, has_spread)
    taken = {*model.listOfParameters, *model.listOfSpecies, *model.listOfReactions, *model.listOfEvents}
    if clashes := taken & {*_NAMES, *_EVENTS, *events.division_steps}:
        raise FimModelError(
            f"the model already uses the name {min(clashes)!r}, so it may have a cell cycle already"
        )
    _note_dilution(partition, network)

    if has_spread:
        values |= {"cycle_spread": spread, "cycle_stretch": 1.0}
    if copied:
        values |= {"replication_age": replicate_at or 0.0, "cycle_stage": _SINGLE}
    model.add_parameter([gillespy2.Parameter(name, repr(float(value))) for name, value in values.items()])
    events.add_to(model)
