"""The state of a trajectory's events at its end, as text that travels with the results for ``resume``."""

import json
from dataclasses import dataclass, field

from ..._errors import FimModelError

_FORMAT = 1


@dataclass(frozen=True)
class Pending:
    """A delayed event: when it is due, and the values that it froze, by variable."""

    time: float
    event: str
    values: dict[str, float]


@dataclass(frozen=True)
class EventState:
    """The parameters that events set, the value of each event's trigger, and the events still to come."""

    variables: dict[str, float] = field(default_factory=dict)
    triggers: dict[str, bool] = field(default_factory=dict)
    pending: list[Pending] = field(default_factory=list)

    def to_json(self) -> str:
        return json.dumps({"format": _FORMAT, **vars(self), "pending": [vars(item) for item in self.pending]})

    @classmethod
    def from_json(cls, text: str) -> "EventState":
        saved = json.loads(text)
        if saved["format"] != _FORMAT:
            raise FimModelError(
                f"the run to resume has events in format {saved['format']}; upgrade fim-switch"
            )
        return cls(saved["variables"], saved["triggers"], [Pending(**item) for item in saved["pending"]])
