"""A network from time 0 on: its start, and the instants at which it changes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

from ..._errors import AnalyticError, Unsolvable
from .cycle import Cycle
from .definition import Definition, checked_initial
from .events import Instant, instants_of
from .formulas import Formula
from .kinetics import Kinetics
from .spans import Spans

# Events that have no length are taken to go on for ever if there are more than this.
_ENDLESS = 3000
# No more instants than this are listed. From the second number on, their pace shows how many are to come.
_MOST_LISTED = 10_000
_PACE_KNOWN_AFTER = 200


class Blueprint:
    """What is found out from a definition, and holds whatever values its propensities are given."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.start = checked_initial(definition.initial)
        self.kinetics = definition.first_kinetics()
        self._spans: dict[float, Spans] = {}
        events = definition.events
        if not isinstance(events, Iterable) or isinstance(events, Iterator | Mapping):
            raise AnalyticError(
                "events must be a list of dicts, or something else that can be read more than once"
            )
        if isinstance(events, list | tuple):
            list(instants_of(events, self.kinetics))  # for an early error

    @cached_property
    def is_endless(self) -> bool:
        events = self.definition.events
        return not isinstance(events, Sized) and any(islice(events, _ENDLESS, None))

    @cached_property
    def cycle(self) -> Cycle:
        return self.definition.find_cycle()

    def _listed(self, horizon: float) -> list[Instant]:
        instants = []
        for instant in instants_of(self.definition.events, self.kinetics):
            instants.append(instant)
            if instant.next_time > horizon:
                break
            expected = len(instants) * horizon / instant.next_time
            is_hopeless = len(instants) == _PACE_KNOWN_AFTER and _MOST_LISTED < expected < math.inf
            if len(instants) > _MOST_LISTED or (is_hopeless and self.is_endless):
                raise Unsolvable(
                    f"more than {_MOST_LISTED:,} events come before time {horizon:g}. For cells that have "
                    "divided so often, leave the time blank and give their age"
                )
        return instants

    def spans(self, horizon: float) -> Spans:
        """As far as the one that holds the ``horizon``."""
        if horizon not in self._spans:
            self._spans[horizon] = Spans(self._listed(horizon))
        return self._spans[horizon]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The propensities read the ``values`` in place of their parameters, and all stops ``until`` a target."""

    blueprint: Blueprint
    values: Mapping[str, float] = field(default_factory=dict)
    until: Formula | None = None

    def tuned(self, kinetics: Kinetics) -> Kinetics:
        """Kinetics of the definition, with the values and the target of this timeline."""
        if not self.values and self.until is None:
            return kinetics
        return replace(kinetics, parameters={**kinetics.parameters, **self.values}, until=self.until)

    def instants(self) -> Iterator[Instant]:
        return instants_of(self.blueprint.definition.events, self.tuned(self.blueprint.kinetics))
