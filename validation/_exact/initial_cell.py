"""How a model that holds the switch starts."""

from dataclasses import dataclass

import gillespy2

import fim_model


@dataclass(frozen=True)
class InitialCell:
    """The ``state`` of the switch, and the count ``n`` of R1, at time 0."""

    state: str
    n: int

    @classmethod
    def of(cls, model: gillespy2.Model) -> "InitialCell":
        names = fim_model.species_of(model)
        is_on = model.listOfSpecies[names["S_on"]].initial_value
        return cls("on" if is_on else "off", int(model.listOfSpecies[names["R1"]].initial_value))
