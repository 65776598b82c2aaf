"""The instants of a timeline as a list, and the way from any time to a later one."""

from bisect import bisect_right
from typing import NamedTuple

from .events import Instant
from .kinetics import Kinetics

# Equal gaps between frames differ in their last digits, and could then share no work.
_DIGITS = 10


class Stretch(NamedTuple):
    """Some time within a span. At fixed rates only its duration matters, and it is said to begin at 0."""

    span: int
    begin: float
    duration: float


# Stretches, and the numbers of the instants between them. Equal parts do the same.
Route = tuple[Stretch | int, ...]


class Spans:
    """Span ``k`` lasts from instant ``k`` to the next.

    ``alike`` has, for each, the first span with the same fixed rates.
    """

    def __init__(self, instants: list[Instant]) -> None:
        self.instants = instants
        self.times = [instant.time for instant in instants]
        firsts: dict[Kinetics, int] = {}
        self.alike = [
            span if instant.kinetics.timed else firsts.setdefault(instant.kinetics, span)
            for span, instant in enumerate(instants)
        ]

    def at(self, time: float) -> int:
        """An event at that very time has happened."""
        return bisect_right(self.times, time) - 1

    def kinetics_at(self, time: float) -> Kinetics:
        return self.instants[self.at(time)].kinetics

    def _stretch(self, span: int, begin: float, end: float) -> Stretch:
        if self.instants[span].kinetics.timed:
            return Stretch(span, begin, end - begin)
        return Stretch(self.alike[span], 0.0, float(f"{end - begin:.{_DIGITS}g}"))

    def route(self, begin: float, end: float) -> Route:
        parts: list[Stretch | int] = []
        last = self.at(end)
        for span in range(self.at(begin), last):
            parts += [self._stretch(span, begin, self.times[span + 1]), span + 1]
            begin = self.times[span + 1]
        if end > begin:
            parts.append(self._stretch(last, begin, end))
        return tuple(parts)

    def has_same_instants_as(self, other: "Spans") -> bool:
        """At the same times, and with the same random draws."""
        if other is self:
            return True
        draws = [[instant.draws for instant in spans.instants] for spans in (self, other)]
        return self.times == other.times and draws[0] == draws[1]
