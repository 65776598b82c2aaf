"""The likelihood of some cells at one set of values, row by row.

Cells that differ are a mixture of *components*, each of which is solved as if all cells were like it. A cell
stays in one component for life, so each frame of a film shifts the odds between them for the next.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

from ..._master import Solution
from ..._rates import Flags, Floats, Integers
from .instrument import Densities, Instrument
from .observation import Readings

# The error that lost probability may cause in a log-likelihood.
ALLOWED_ERROR = 3e-4


@dataclass(frozen=True, eq=False)
class Pass:
    """By row: its probability given any earlier frames, over the instrument's scale; and what had been lost.

    ``expected`` gives the chance of each class for some rows. ``back`` takes the weight of each row, which is
    the same throughout a track. It gathers the derivatives by the rates, and if the instrument has
    parameters, returns those by the logarithm of each density.
    """

    chances: Floats
    lost: Floats
    expected: Callable[[Integers], Floats]
    back: Callable[[Floats], "scipy.sparse.csr_array | None"]


class Component(NamedTuple):
    """The cells of one ``node`` of the draws and one age. They are that ``share`` of all, by row."""

    node: int
    share: Floats | float
    solution: Solution
    constants: dict[str, float]
    densities: Densities
    result: Pass

    def logs(self) -> Floats:
        chances = self.result.chances
        with np.errstate(divide="ignore"):
            return np.log(chances.clip(0)) + np.where(chances > 0, self.densities.scale, 0)


def _mixed(
    components: Sequence[Component], later_frames: Sequence[Integers]
) -> tuple[Floats, Floats, Floats]:
    """By row, the logarithm of its chance; and by component and row, the odds before and after it is seen."""
    logs = np.array([component.logs() for component in components])
    if len(components) == 1:
        return logs[0], np.ones(logs.shape), np.ones(logs.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        before = np.log([component.share + np.zeros(logs.shape[1]) for component in components])
        for rows in later_frames:
            before[:, rows] = before[:, rows - 1] + logs[:, rows - 1]
        # After an impossible frame no component is left, and then all are as good as each other.
        before[:, np.isneginf(before).all(axis=0)] = 0.0
        before -= special.logsumexp(before, axis=0)
        mixed = special.logsumexp(before + logs, axis=0)
        return mixed, np.exp(before), np.nan_to_num(np.exp(before + logs - mixed))


@dataclass(eq=False)
class Evaluation:
    """``solutions`` are by node, and ``logs`` by row. The log-likelihood may be too low by ``error``.

    ``later_frames`` are the rows that are second in their tracks, those that are third, and so on.
    """

    solutions: list[Solution]
    components: list[Component]
    instrument: Instrument
    weight: Floats
    later_frames: Sequence[Integers]
    # The rows that no state explains, though larger sets kept coming nearer to them.
    too_far: Flags | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.logs, self._odds_before, self.odds_after = _mixed(self.components, self.later_frames)
        self.log_likelihood = float(self.weight @ self.logs)
        self.lost = (self._odds_before * [np.abs(each.result.lost) for each in self.components]).sum(axis=0)
        highest = np.max([component.densities.highest for component in self.components], axis=0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            exposure = self.weight * np.exp(highest - self.logs)
            self.error = float(np.where(self.lost == 0, 0, self.lost * exposure).sum())
            # The logarithm of the loss that would be negligible.
            self.log_needed = math.log(ALLOWED_ERROR) - float(np.log(exposure.sum()))

    @property
    def seems_impossible(self) -> bool:
        return self.log_likelihood == -math.inf

    @property
    def states(self) -> int:
        return self.solutions[0].lattice.size

    @property
    def seconds(self) -> float:
        """The nominal work for the hardest node."""
        return max(solution.seconds for solution in self.solutions)

    @property
    def has_steps(self) -> bool:
        return any(solution.has_steps for solution in self.solutions)

    @property
    def _seen_apart(self) -> list[Component]:
        """If the instrument depends on what the cells draw, each component has classes of its own."""
        first = self.components[0]
        is_alike = all(component.densities is first.densities for component in self.components)
        return [first] if is_alike else self.components

    def expected(self, rows: Integers) -> Floats:
        """The chance of each class in those rows, given any earlier frames."""
        pairs = zip(self.components, self._odds_before, strict=True)
        parts = (odds[rows, None] * component.result.expected(rows) for component, odds in pairs)
        return np.hstack(list(parts)) if len(self._seen_apart) > 1 else sum(parts, np.zeros(1))

    def readings(self, column: int, rows: Integers) -> Readings:
        """For those classes. The ``rows`` matter only if the instrument reads other columns."""
        parts = [self.instrument.readings(column, each.constants, rows) for each in self._seen_apart]
        return Readings.side_by_side(parts)

    def classes_of(self, component: int, states: Integers) -> Integers:
        first_class = component * self.instrument.size if len(self._seen_apart) > 1 else 0
        return first_class + self.instrument.class_of[states]

    def drawn_components(self, rows: Integers, rng: np.random.Generator) -> Integers:
        """At random, for the cells whose first rows those are."""
        if len(self.components) == 1:
            return np.zeros(rows.size, np.int64)
        running = self._odds_before[:, rows].cumsum(axis=0)
        return (running < rng.random(rows.size) * running[-1]).sum(axis=0)
