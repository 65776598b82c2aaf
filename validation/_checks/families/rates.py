"""Each rate, and the clock, tested by its score over every output step, or over every event."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import pandas as pd

from ..apparent import apparent_rates, rate_finding
from ..event_paths import EventTally
from ..family import Case, Family, Finding
from ..scores import Tally, weigh
from ..statistics import Comparison
from ..steps import Judged


class RateScores(Family):
    checks = ("rates",)
    place = 50

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._tallies: dict[tuple[str, float], Tally] = {}
        self._steps = 0
        self._events: EventTally | None = None

    def observe_events(self, tally: EventTally) -> None:
        self._events = tally

    def observe_steps(self, judged: Judged) -> None:
        steps = judged.steps
        self._steps += len(steps)
        for length, chosen in steps.by_length.items():
            if (steps.series, length) not in self._tallies:
                self._tallies[steps.series, length] = Tally(length, steps.top, steps.end)
            self._tallies[steps.series, length].add(steps.start[chosen], steps.end[chosen])

    def findings(self) -> Iterator[Finding]:
        if not self._steps:
            yield Finding("rates", Comparison(0))
            return
        events = self._events
        if events and events.impossible:
            fault = f"it has {events.impossible[0]} where the rate of that is zero"
            yield Finding("rates", Comparison(events.events, p_value=0.0), fault=fault)
            return
        evidence = events.evidence() if events else weigh(list(self._tallies.values()), self.case.rates)
        samples = events.events if events else self._steps
        found = apparent_rates(pd.DataFrame(map(asdict, evidence)))
        yield replace(rate_finding("rates", found, samples, self.case.alpha), evidence=tuple(evidence))
