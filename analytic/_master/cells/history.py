"""What cells went through: the time before 0 and the time after it, each with its own timeline."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from ..._errors import Unsolvable
from ..mixtures import MixtureGrid
from ..network import Age, Blueprint, Cycle, Kinetics, Timeline, Values

# Among some values, a name with this in front holds a cell's own draw, which replaces any other value.
OWN = "#own "
# The name of a cell's age at time 0, for a model in which other things happen on the laboratory's clock.
AGE_AT_ZERO = "#age"
# The blueprints that are kept: one for each kind of cell in a mixture.
_MOST_BLUEPRINTS = 500


class Tunable(Protocol):
    """A model whose parameters can be given other values."""

    @property
    def cycle_events(self) -> Collection[str]:
        """The names of the events that make its cells divide."""

    @property
    def structural(self) -> Sequence[str]:
        """The constants that a blueprint depends on. Its propensities can be given any others."""

    @property
    def follows_the_clock(self) -> bool:
        """Whether anything but its cell cycle depends on the time."""

    @property
    def has_draws(self) -> bool:
        """Whether each cell draws some values of its own."""

    def constants(self, values: Values) -> dict[str, float]:
        """Those values, with all others that a formula may read."""

    def nodes(self, values: Values, grid: MixtureGrid) -> Sequence[tuple[float, Values]]:
        """The share of the cells that draw each set of values."""

    def blueprint(self, values: Values) -> Blueprint:
        """From the model's own start."""

    def blueprint_before(self, values: Values, held: Collection[str]) -> Blueprint:
        """For the time before 0, when no event changes the parameters that are ``held``."""

    def blueprint_after(self, values: Values) -> Blueprint:
        """For cells that were in the long run until time 0. Its time is that since they were born."""

    def seeing(self, names: Collection[str]) -> "Tunable":
        """Without the species that cannot affect those."""


@dataclass(frozen=True)
class History:
    """What the cells went through. With ``before``, they were in the long run at those values until time 0.

    A value there may be the name of another parameter. ``age`` is that of dividing cells in the long run.
    In a culture that ``is_unsynchronised``, the cells have those ages at every time. ``labels`` are the
    cells' by column, and ``by_label`` gives some parameters a value, or the name of one, for those labels.
    """

    conditions: Values = field(default_factory=dict)
    before: Mapping[str, float | str] | None = None
    age: Age = "population"
    is_unsynchronised: bool = False
    labels: tuple[tuple[str, str], ...] = ()
    by_label: tuple[tuple[str, float | str], ...] = ()

    def after_time_zero(self, values: Values) -> dict[str, float]:
        labelled = {name: values[x] if isinstance(x, str) else x for name, x in self.by_label}
        drawn = {name.removeprefix(OWN): value for name, value in values.items() if name.startswith(OWN)}
        return {**values, **labelled, **self.conditions, **drawn}

    def until_time_zero(self, values: Values, model: Tunable) -> dict[str, float]:
        after = self.after_time_zero(values)
        named = model.constants(after)
        before = {name: named[x] if isinstance(x, str) else x for name, x in (self.before or {}).items()}
        return after | before


@dataclass(eq=False)
class Era:
    """The time before 0, or the time after it."""

    model: Tunable
    history: History
    is_before: bool
    _latest: dict[Hashable, Blueprint] = field(default_factory=dict)

    @property
    def depends_on_age(self) -> bool:
        return self.model.follows_the_clock

    def _read(self, given: Values) -> Blueprint:
        if self.history.before is None:
            return self.model.blueprint(given)
        if self.is_before:
            return self.model.blueprint_before(given, held=self.history.before)
        return self.model.blueprint_after(given)

    def timeline(self, values: Values, is_twin: bool = False) -> Timeline:
        """The blueprint is kept for the next values, unless these are only a nudge from the last."""
        if self.is_before:
            given = self.history.until_time_zero(values, self.model)
        else:
            given = self.history.after_time_zero(values)
        constants = self.model.constants(given)
        structural_values = [constants.pop(name) for name in self.model.structural]
        # A factor of zero can hide that a rate does not repeat from cycle to cycle.
        zeros = [name for name, value in constants.items() if value == 0]
        structure = (*structural_values, *zeros, given.get(AGE_AT_ZERO))
        blueprint = self._latest.get(structure) or self._read(given)
        if not is_twin:
            if len(self._latest) >= _MOST_BLUEPRINTS:
                self._latest.clear()
            self._latest[structure] = blueprint
        return Timeline(blueprint, constants)

    def cycle(self, timeline: Timeline) -> Cycle | None:
        """None if its long run is a steady state."""
        divides = self.model.cycle_events if self.is_before else timeline.blueprint.is_endless
        if not divides:
            return None
        cycle = timeline.blueprint.cycle
        if not self.is_before:
            cycle.require_age(self.history.age)
        elif abs(math.remainder(cycle.begin, cycle.period)) > cycle.rounding:
            raise Unsolvable("with before, time 0 must be a whole number of cycles from a division")
        return cycle

    def lasting_kinetics(self, timeline: Timeline) -> Kinetics:
        """Those whose rate equations stand for the long run."""
        cycle = self.cycle(timeline)
        time = cycle.begin + cycle.period / 2 if cycle else math.inf
        kinetics = timeline.tuned(timeline.blueprint.spans(time).kinetics_at(time))
        return cycle.averaged(kinetics) if cycle else kinetics
