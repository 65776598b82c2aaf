"""The models that the switch's experiments run: the plain switch, or a user's model that holds it."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import gillespy2
import numpy as np

import fim_model
from analytic._internal import Integers, Rates

from ..statistics import Floats
from .plan import Shift, SwitchExperiment
from .setup import Setup
from .switch_steps import SPECIES, SwitchBatch


@dataclass(frozen=True)
class SwitchStart:
    state: str
    n: int

    @classmethod
    def of(cls, model: gillespy2.Model | None) -> "SwitchStart":
        if model is None:
            return cls("on", 0)
        names = fim_model.species_of(model)
        n, on = (model.listOfSpecies[names[name]].initial_value for name in ("R1", "S_on"))
        return cls("on" if on else "off", int(n))


def trapped_rates(rates: Rates, state: str) -> Rates:
    if state == "on":
        return rates._replace(k3_off=0.0, k4_off=0.0)
    return rates._replace(k2=0.0, k3_on=0.0, k4_on=0.0)


def _net_change(reaction: gillespy2.Reaction, name: str) -> int:
    made, used = (
        sum(amount for species, amount in side.items() if getattr(species, "name", species) == name)
        for side in (reaction.products, reaction.reactants)
    )
    return made - used


class SwitchModels:
    def __init__(self, rates: Rates, model: gillespy2.Model | None) -> None:
        self._rates, self._given = rates, model
        self._names = {name: name for name in SPECIES} if model is None else fim_model.species_of(model)

    def _start(self, state: str, n: Any) -> dict[str, Any]:
        counts = {"R1": n, "S_on": int(state == "on"), "S_off": int(state == "off")}
        return {name: counts[role] for role, name in self._names.items()}

    def _batch(self, experiment: SwitchExperiment, counts: Mapping[str, Floats]) -> SwitchBatch:
        """A model may have no species for S_off, and a function need not return it."""
        values = [counts[self._names[role]] for role in SPECIES if self._names.get(role) in counts]
        return SwitchBatch.on_grid(
            experiment, np.array(values if len(values) == len(SPECIES) else [*values, 1 - values[1]])
        )

    def _model(self, state: str, n: int, trapped: bool) -> gillespy2.Model:
        if self._given is None:
            rates = trapped_rates(self._rates, state) if trapped else self._rates
            return fim_model.FimSwitch(**rates._asdict(), state=state, n=n)
        model = copy.deepcopy(self._given)
        for name, count in self._start(state, n).items():
            model.listOfSpecies[name].set_initial_value(count)
        if trapped:
            on, recombinase = self._names["S_on"], self._names["R1"]
            for reaction in model.listOfReactions.values():
                # A reporter cannot affect the first flip, and would run on through the whole of a long wait.
                downstream = not any(_net_change(reaction, name) for name in self._names.values())
                flip, makes = _net_change(reaction, on), _net_change(reaction, recombinase) > 0
                if downstream or (flip > 0 if state == "on" else flip < 0 or makes):
                    reaction.set_propensities("0.0")
        return model

    def _shifted(self, experiment: SwitchExperiment, shift: Shift) -> gillespy2.Model:
        """The event's numbers are parameters, so that one build of a C solver serves every rate set."""
        model = self._model(experiment.state, experiment.n, trapped=False)
        after = shift.after(self._rates)
        for name, value in {
            "shift_time": shift.time,
            "new_k4_on": after.k4_on,
            "new_k4_off": after.k4_off,
        }.items():
            model.add_parameter(gillespy2.Parameter(name, repr(value)))
        changes = [gillespy2.EventAssignment(variable=k, expression=f"new_{k}") for k in ("k4_on", "k4_off")]
        model.add_event(
            gillespy2.Event("shift", trigger=gillespy2.EventTrigger("t >= shift_time"), assignments=changes)
        )
        return model

    def setup(self, experiment: SwitchExperiment) -> Setup[SwitchBatch]:
        if experiment.shift and self._given is not None:
            # A user's model need not have parameters for the rates that are shifted.
            return SwitchModels(self._rates, None).setup(experiment)
        state, n, trapped = experiment.state, experiment.n, experiment.trapped
        model = (
            self._shifted(experiment, experiment.shift)
            if experiment.shift
            else self._model(state, n, trapped)
        )
        model.timespan(experiment.times)
        return Setup(
            model=model,
            times=experiment.times,
            species=tuple(self._names.values()),
            collect=partial(self._batch, experiment),
            optional=("S_off",),
            arguments=((trapped_rates(self._rates, state) if trapped else self._rates)._asdict(), state, n),
            is_standard=self._given is None,
        )

    def flip_times(self, solver: Any, state: str, n: Integers, flips: int, seed: int) -> Floats:
        """The first flip times of records that start in ``state`` with each of the counts ``n``."""
        model = self._model(state, 0, trapped=False)
        record = fim_model.simulate_flips(
            model, flips, seed=seed, solver=solver, initial=self._start(state, n), threads=1
        )
        return record["time"].to_numpy().reshape(len(n), flips)
