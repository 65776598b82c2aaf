"""The models that the switch's experiments run: the plain switch, or a user's model that holds it."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import gillespy2
import numpy as np

import fim_model
from analytic._internal import Rates
from fim_model._internal import Process

from ..._arrays import Floats, Integers
from ..._exact import exact_process
from .batches import Batch, Setup
from .plan import RATE_SETS_KEPT, Shift, SwitchExperiment

_ROLES = ("R1", "S_on", "S_off")


class SwitchBatch(Batch):
    """Its species are R1, S_on and S_off. ``n``, ``on`` and ``off`` are by trajectory and time."""

    @cached_property
    def finite(self) -> Floats:
        """Values that are safe to add up. The invariants see those that were not."""
        if np.abs(self.values).max() < 1e30:
            return self.values
        return np.nan_to_num(self.values).clip(-1e30, 1e30)

    @property
    def n(self) -> Floats:
        return self.finite[0].reshape(len(self), -1)

    @property
    def on(self) -> Floats:
        return self.finite[1].reshape(len(self), -1)

    @property
    def off(self) -> Floats:
        return self.finite[2].reshape(len(self), -1)


@lru_cache(maxsize=4 * RATE_SETS_KEPT)
def switch_process(rates: Rates) -> Process:
    """The plain switch, with a reaction for each rate that is not zero, named for that rate."""
    process = exact_process(fim_model.FimSwitch(**rates._asdict()))
    by_rate = {reaction.rate: reaction for reaction in process.network.reactions}
    reactions = [replace(by_rate[name], name=name) for name, rate in rates._asdict().items() if rate]
    return replace(process, network=replace(process.network, reactions=reactions))


def scaled(rates: Rates, factors: Mapping[str, float]) -> Rates:
    return rates._replace(**{name: getattr(rates, name) * factor for name, factor in factors.items()})


def rates_in(experiment: SwitchExperiment, rates: Rates) -> Rates:
    """With zero for those that it closes off."""
    if not experiment.trapped:
        return rates
    if experiment.state == "on":
        return rates._replace(k3_off=0.0, k4_off=0.0)
    return rates._replace(k2=0.0, k3_on=0.0, k4_on=0.0)


def _net_change(reaction: gillespy2.Reaction, name: str) -> int:
    def amount_in(side: Mapping[gillespy2.Species | str, int]) -> int:
        return sum(amount for species, amount in side.items() if getattr(species, "name", species) == name)

    return amount_in(reaction.products) - amount_in(reaction.reactants)


def _add_shift(model: gillespy2.Model, shift: Shift, rates: Rates) -> None:
    """The event's numbers are parameters, so that one build of a C solver serves every rate set."""
    after = shift.after(rates)
    parameters = {"shift_time": shift.time, "new_k4_on": after.k4_on, "new_k4_off": after.k4_off}
    for name, value in parameters.items():
        model.add_parameter(gillespy2.Parameter(name, repr(value)))
    changes = [gillespy2.EventAssignment(variable=k, expression=f"new_{k}") for k in ("k4_on", "k4_off")]
    model.add_event(
        gillespy2.Event("shift", trigger=gillespy2.EventTrigger("t >= shift_time"), assignments=changes)
    )


class SwitchModels:
    """The plain switch at those ``rates``, or else copies of the ``model``, edited for each experiment."""

    def __init__(self, rates: Rates, model: gillespy2.Model | None) -> None:
        self._rates = rates
        self._given = model
        self._names = {role: role for role in _ROLES} if model is None else fim_model.species_of(model)

    def _start(self, state: str, n: int | Integers) -> dict[str, int | Integers]:
        counts = {"R1": n, "S_on": int(state == "on"), "S_off": int(state == "off")}
        return {name: counts[role] for role, name in self._names.items()}

    def _batch(self, experiment: SwitchExperiment, counts: Mapping[str, Floats]) -> SwitchBatch:
        """A model may have no species for S_off, and a function need not return it."""
        on = counts[self._names["S_on"]]
        off = counts[self._names["S_off"]] if self._names.get("S_off") in counts else 1 - on
        return SwitchBatch.on_grid(experiment, np.array([counts[self._names["R1"]], on, off]))

    def _model(self, rates: Rates, state: str, n: int) -> gillespy2.Model:
        """A user's model keeps its own rates."""
        if self._given is None:
            return fim_model.FimSwitch(**rates._asdict(), state=state, n=n)
        model = copy.deepcopy(self._given)
        for name, count in self._start(state, n).items():
            model.listOfSpecies[name].set_initial_value(count)
        return model

    def _trap(self, model: gillespy2.Model, state: str) -> None:
        """Close the way back to that state in a user's model."""
        for reaction in model.listOfReactions.values():
            change = {role: _net_change(reaction, name) for role, name in self._names.items()}
            is_closed = change["S_on"] > 0 if state == "on" else (change["S_on"] < 0 or change["R1"] > 0)
            # A reporter cannot affect the first flip, and would run on through the whole of a long wait.
            is_downstream = not any(change.values())
            if is_closed or is_downstream:
                reaction.set_propensities("0.0")

    def setup(self, experiment: SwitchExperiment) -> Setup[SwitchBatch]:
        if experiment.shift and self._given is not None:
            # A user's model need not have parameters for the rates that are shifted.
            return SwitchModels(self._rates, None).setup(experiment)
        rates = rates_in(experiment, self._rates)
        model = self._model(rates, experiment.state, experiment.n)
        if experiment.trapped and self._given is not None:
            self._trap(model, experiment.state)
        if experiment.shift:
            _add_shift(model, experiment.shift, rates)
        model.timespan(experiment.times)
        return Setup(
            model=model,
            times=experiment.times,
            species=tuple(self._names.values()),
            collect=partial(self._batch, experiment),
            optional=("S_off",),
            arguments=(rates._asdict(), experiment.state, experiment.n),
            is_standard=self._given is None,
        )

    def flip_times(
        self, solver: Callable[..., object], state: str, n: Integers, flips: int, seed: int
    ) -> Floats:
        """The first flip times of records that start in ``state`` with each of the counts ``n``."""
        model = self._model(self._rates, state, 0)
        record = fim_model.simulate_flips(
            model, flips, seed=seed, solver=solver, initial=self._start(state, n), threads=1
        )
        return record["time"].to_numpy().reshape(len(n), flips)
