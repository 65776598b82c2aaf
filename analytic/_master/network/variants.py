"""A network at one set of values: its rates between events, and how those change with each parameter.

The derivative of a propensity is a central difference of that propensity alone, good to about nine digits.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._rates import Floats
from ..equation import MasterEquation
from .formulas import Formula, Vectorised
from .kinetics import Kinetics, StateCounts, TimedEvent, checked_events

_NUDGE = 1e-6


class Expression(NamedTuple):
    """A function of counts and constants by name, and the names that it reads."""

    function: Callable[[Mapping[str, Any]], Any]
    reads: frozenset[str]


class Tunable(Protocol):
    """A model whose parameters can be given other values."""

    @property
    def laws(self) -> Sequence[Expression] | None:
        """The propensities of reactions that change anything, if there are no events or changing rates."""

    @property
    def cycle_events(self) -> Collection[str]:
        """The names of the events that make its cells divide."""

    def equation(self, values: Mapping[str, float]) -> MasterEquation:
        """From the model's own start."""

    def equation_before(self, values: Mapping[str, float], held: Collection[str]) -> MasterEquation:
        """For the time before 0, when no event changes the parameters that are ``held``."""

    def equation_after(self, values: Mapping[str, float]) -> MasterEquation:
        """For cells that were in the long run until time 0."""

    def constants(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those values, with all others that a formula may read."""


def nudged(values: Mapping[str, float], name: str, nudge: float = _NUDGE) -> list[dict[str, float]]:
    return [{**values, name: values[name] * math.exp(side * nudge)} for side in (-1, 1)]


def slope_between(lower: Floats, higher: Floats, weights: Floats) -> float:
    """Of a weighted sum. An entry that is undefined has no weight."""
    with np.errstate(invalid="ignore"):
        found = float(np.sum(terms := weights * (higher - lower)))
    return (found if math.isfinite(found) else float(terms[np.isfinite(terms)].sum())) / (2 * _NUDGE)


class Variant:
    """Span ``k`` is the time just before event ``k``.

    ``twins`` gives the equations either side in a parameter.
    """

    def __init__(
        self, equation: MasterEquation, twins: Callable[[str], list[MasterEquation]] = lambda name: []
    ) -> None:
        self.equation, self._make_twins = equation, twins
        self._coming = checked_events(equation._definition.events, equation._kinetics)
        self._events: list[TimedEvent] = []
        self._twins: dict[str, list[Variant]] = {}

    def event(self, span: int) -> TimedEvent | None:
        while len(self._events) <= span and (event := next(self._coming, None)):
            self._events.append(event)
        return self._events[span] if span < len(self._events) else None

    def end_of(self, span: int) -> float:
        return event.time if (event := self.event(span)) else math.inf

    def span_at(self, time: float) -> int:
        span = 0
        while (event := self.event(span)) and event.time <= time:
            span += 1
        return span

    def kinetics(self, span: int) -> Kinetics:
        return event.kinetics if span and (event := self.event(span - 1)) else self.equation._kinetics

    def rates(self, span: int, counts: StateCounts) -> Floats:
        """By reaction and state, with 0 for those that change with time."""
        kinetics = self.kinetics(span)
        steady = [r for r in range(len(kinetics.names)) if r not in kinetics.timed]
        rates = np.zeros((len(kinetics.names), len(counts)))
        rates[steady] = kinetics.evaluate([kinetics.propensities[r] for r in steady], counts)
        return rates

    def twins(self, name: str) -> "list[Variant]":
        if name not in self._twins:
            self._twins[name] = [Variant(equation) for equation in self._make_twins(name)]
        return self._twins[name]

    def moves_events(self, name: str) -> bool:
        """Whether the parameter decides the time or the random draws of any event so far."""
        for twin in self.twins(name) if self._events else ():
            for span, event in enumerate(self._events):
                own = twin.event(span)
                if not own or own.time != event.time or _meaning(own) != _meaning(event):
                    return True
        return False

    def slope(self, name: str, span: int, counts: StateCounts, gains: Floats) -> float:
        """By the parameter's logarithm, of something whose derivatives by the rates are the ``gains``."""
        lower, higher = (twin.rates(span, counts) for twin in self.twins(name))
        return slope_between(lower, higher, gains)

    def timed_slope(self, name: str, span: int, counts: StateCounts, times: Floats, gains: Floats) -> float:
        lower, higher = (twin.kinetics(span) for twin in self.twins(name))
        # Most parameters are in no timed rate, and the states that matter most show that quickly.
        probes = counts[np.argsort(-np.abs(gains).sum(axis=0), axis=1)[:, :4].ravel()]
        if np.array_equal(
            lower.timed_rates(probes, times), higher.timed_rates(probes, times), equal_nan=True
        ):
            ends = times[:: max(1, times.size // 8)]
            if np.array_equal(
                lower.timed_rates(counts, ends), higher.timed_rates(counts, ends), equal_nan=True
            ):
                return 0.0
        return slope_between(lower.timed_rates(counts, times), higher.timed_rates(counts, times), gains)


def _meaning(event: TimedEvent) -> object:
    return event.jump.meaning if event.jump else None


class SteadyVariant(Variant):
    """For a model with ``laws``, which need not be read again.

    Only the layout of the ``equation`` is used.
    """

    def __init__(
        self,
        equation: MasterEquation,
        model: Tunable,
        values: Mapping[str, float],
        resolve: Callable[[Mapping[str, float]], Mapping[str, float]],
    ) -> None:
        """``resolve`` turns the values into those that the model is given."""
        super().__init__(equation)
        self._values = values
        self._laws = model.laws or ()
        self._constants = lambda values: model.constants(resolve(values))
        self._kinetics = replace(
            equation._kinetics,
            propensities=[Formula("a propensity", Vectorised(law.function)) for law in self._laws],
            parameters=self._constants(values),
        )

    def kinetics(self, span: int) -> Kinetics:
        return self._kinetics

    def slope(self, name: str, span: int, counts: StateCounts, gains: Floats) -> float:
        lower, higher = map(self._constants, nudged(self._values, name))
        changed = {other for other in lower if lower[other] != higher[other]}
        columns = dict(zip(self._kinetics.species, counts.T.astype(float), strict=True))
        with np.errstate(all="ignore"):
            return sum(
                slope_between(law.function(lower | columns), law.function(higher | columns), law_gains)
                for law, law_gains in zip(self._laws, gains, strict=True)
                if law.reads & changed
            )
