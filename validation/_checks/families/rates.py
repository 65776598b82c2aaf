"""Each rate, and the clock, tested by its score over every output step, or over every event."""

from collections.abc import Iterator
from dataclasses import asdict, replace

import pandas as pd

from ..._experiments import StepResiduals
from ..._statistics import Comparison
from ..apparent_rates import apparent_rates, rate_finding
from ..event_scores import EventCounts
from ..family import Case, Family, Finding
from ..step_scores import PowerSums, weigh


class RateScores(Family):
    checks = ("rates",)
    place = 50

    def __init__(self, case: Case) -> None:
        super().__init__(case)
        self._sums: dict[tuple[str, float], PowerSums] = {}
        self._steps = 0
        self._events: EventCounts | None = None

    def observe_events(self, tally: EventCounts) -> None:
        self._events = tally

    def observe_steps(self, residuals: StepResiduals) -> None:
        steps = residuals.steps
        self._steps += len(steps)
        for length, chosen in steps.by_length.items():
            if (steps.series, length) not in self._sums:
                self._sums[steps.series, length] = PowerSums(length, steps.top, steps.end)
            self._sums[steps.series, length].add(steps.start[chosen], steps.end[chosen])

    def findings(self) -> Iterator[Finding]:
        if not self._steps:
            yield Finding("rates", Comparison(0))
            return
        events = self._events
        if events and events.impossible:
            fault = f"it has {events.impossible[0]} where the rate of that is zero"
            yield Finding("rates", Comparison(events.events, p_value=0.0), fault=fault)
            return
        evidence = events.evidence() if events else weigh(list(self._sums.values()), self.case.rates)
        samples = events.events if events else self._steps
        found = apparent_rates(pd.DataFrame(map(asdict, evidence)))
        yield replace(rate_finding("rates", found, samples, self.case.alpha), evidence=tuple(evidence))
