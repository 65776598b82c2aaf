"""What SBML has no place for, kept as JSON in one versioned annotation that other tools can ignore."""

import json
from dataclasses import dataclass, field
from typing import Any

from .._network import Network, to_text

NAMESPACE = "urn:fim-switch:gillespy2"
VERSION = 1

_SPECIES_FIELDS = ("mode", "boundary_condition", "allow_negative_populations", "switch_min", "switch_tol")


@dataclass(frozen=True)
class Annotation:
    """Each species has fields of ``Species``. Each reaction has a ``rate``, or ``law`` and ``ode_law``."""

    name: str | None = None
    annotation: str | None = None
    times: list[float] | None = None
    species: dict[str, dict[str, Any]] = field(default_factory=dict)
    reactions: dict[str, dict[str, str]] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network) -> "Annotation":
        species = {
            name: {key: getattr(item, key) for key in _SPECIES_FIELDS}
            for name, item in network.species.items()
        }
        reactions = {}
        for reaction in network.reactions:
            laws = {"law": to_text(reaction.law), "ode_law": to_text(reaction.ode_law)}
            reactions[reaction.name] = {"rate": reaction.rate} if reaction.rate else laws
        times = None if network.times is None else network.times.tolist()
        return cls(network.name, network.annotation, times, species, reactions)

    @classmethod
    def from_json(cls, text: str) -> "Annotation":
        try:
            return cls(**json.loads(text))
        except (json.JSONDecodeError, TypeError):
            raise ValueError(f"its annotation from fim-switch ({NAMESPACE}) is damaged") from None

    def to_json(self) -> str:
        return json.dumps(vars(self))
