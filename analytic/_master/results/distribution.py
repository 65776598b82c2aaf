"""The joint distribution of a network's counts, at one time or at several."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._errors import AnalyticError, TooManyStates
from ..._rates import Flags, Floats, Indices, StateCounts, checked_count
from ..long_run import Moment
from ..mixtures import MixtureGrid, settled
from ..network import (
    Amounts,
    Blueprint,
    Condition,
    ConditionReader,
    Formula,
    Kinetics,
    as_condition,
    evaluated,
)
from ..time import LOWEST_FLOOR, Start
from . import plots

# A probability is taken as right if it is this many times what may have been lost.
RESOLVED = 1e7
# If no more can be done, a probability gets a warning when it may be off by this share of itself.
_WORTH_A_WARNING = 1e-6
# With nothing found yet, the next try at a small probability may lose this, or the last one's loss squared.
_FIRST_FLOOR = 1e-40


def next_floor(probability: float, lost: float) -> float | None:
    """What may be lost in another try at it. None if it is resolved, or too small to hold."""
    if probability >= RESOLVED * lost or lost <= 10 * LOWEST_FLOOR:
        return None
    return max(probability / RESOLVED / 10, min(_FIRST_FLOOR, lost**2), LOWEST_FLOOR)


def warn_if_unresolved(probability: float, lost: float) -> None:
    if lost > _WORTH_A_WARNING * probability:
        warnings.warn(
            "it cannot be followed further into the tails, so this probability is known only to lie between "
            f"{probability:.3g} and {probability + lost:.3g}",
            stacklevel=4,
        )


if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LARGEST_TABLE = 10**8
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Origin:
    """What a distribution has ``lost``, and how to solve ``again`` to lose less."""

    lost: float
    again: Callable[[float], "NetworkDistribution"]


def _derived_at(moment: Moment, states: StateCounts) -> dict[str, Floats]:
    """By name and state."""
    kinetics, time = moment
    values = kinetics.evaluate(list(kinetics.derived.values()), states, time)
    return dict(zip(kinetics.derived, values, strict=True))


class NetworkDistribution:
    """The probability of each state of a network. It comes from ``MasterEquation``.

    Attributes:
        time: The time that it belongs to, which is infinite for a steady state.
        species: The names of the columns of ``states``.
        states: The counts, with a row for each state.
        p: The probability of each state.
        error: At a finite time, a bound on the probability that is missing and on rounding, and so on the
            error of any probability. It does not bound that of a moment. For a steady state it is an
            estimate.
        doubts: Reasons why a steady state could be wrong by more than that. Each was also a warning.
    """

    _origin: "Origin | None" = None
    # What a pickle keeps of the origin.
    _lost = 0.0
    # Pickles of early releases have none of these.
    _hidden: Mapping[str, Indices] = MappingProxyType({})
    _parameters: Mapping[str, float] = MappingProxyType({})
    _read_condition: ConditionReader | None = None

    def __init__(
        self,
        kinetics: Kinetics,
        states: StateCounts,
        p: Floats,
        time: float,
        error: float,
        doubts: tuple[str, ...] = (),
    ) -> None:
        visible = len(kinetics.visible_species)
        self.time = time
        self.species = kinetics.visible_species
        self.states = states[:, :visible]
        self.p = p
        self.error = error
        self.doubts = doubts
        self._parameters = dict(kinetics.parameters)
        self._read_condition = kinetics.read_condition
        # What events that counts trigger must remember, for a solution that starts from this one.
        self._hidden = dict(zip(kinetics.species[visible:], states.T[visible:], strict=True))
        self._derived = _derived_at(Moment(kinetics, time), states)

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in vars(self).items() if name != "_origin"}
        return kept | {"_lost": self._origin.lost if self._origin else self._lost}

    def _values(self, name: str) -> Floats | Indices:
        if name not in (*self.species, *self._derived):
            raise AnalyticError(f"{name!r} is not one of {', '.join([*self.species, *self._derived])}")
        return self._derived[name] if name in self._derived else self.states[:, self.species.index(name)]

    def _average(self, values: Floats | Indices) -> float:
        return float(values[self.p > 0] @ self.p[self.p > 0] / self.p.sum())

    @cached_property
    def means(self) -> dict[str, float]:
        """The mean of each species, and of anything derived, by name."""
        return {name: self._average(self._values(name)) for name in (*self.species, *self._derived)}

    @cached_property
    def variances(self) -> dict[str, float]:
        """Their variances, by name."""
        return {name: self.covariance(name, name) for name in self.means}

    def covariance(self, first: str, second: str) -> float:
        """The covariance of the species ``first`` and ``second``."""
        return self._average(
            (self._values(first) - self.means[first]) * (self._values(second) - self.means[second])
        )

    def joint(self, *names: str) -> Floats:
        """The probabilities of the species with those ``names``: an axis for each, by its count from 0."""
        support = self.p > 0
        columns = [self._values(name)[support] for name in names]
        for name, values in zip(names, columns, strict=True):
            if not ((values >= 0) & (np.abs(values - np.rint(values)) < 1e-9)).all():
                raise AnalyticError(f"{name} is not a count, so it has moments but no table of probabilities")
        shape = [round(values.max()) + 1 for values in columns]
        if not shape or math.prod(shape) > _LARGEST_TABLE:
            raise AnalyticError(
                f"name at least one species, for a table of at most {_LARGEST_TABLE:,} entries"
            )
        cells = np.ravel_multi_index(tuple(np.rint(columns).astype(np.int64)), shape)
        return np.bincount(cells, self.p[support], math.prod(shape)).astype(float).reshape(shape)

    def marginal(self, name: str) -> Floats:
        """The probabilities of 0, 1, 2, ... molecules of the species with that ``name``."""
        return self.joint(name)

    def _where(self, condition: str | Condition) -> Flags:
        counts = dict(zip(self.species, self.states.T.astype(float), strict=True))
        amounts = Amounts({**counts, **self._derived, **self._parameters}, self.species, {})
        formula = Formula("the condition", as_condition(condition, self._read_condition))
        truths = evaluated([formula], amounts, self.p.size)[0]
        undefined = self.p[np.isnan(truths)].sum()
        if undefined:
            warnings.warn(
                f"the condition is undefined in states with a probability of {undefined:.3g}, and is taken "
                "as false there",
                stacklevel=3,
            )
        return truths > 0

    def probability(self, condition: str | Condition) -> float:
        """The probability of a ``condition`` on the counts, such as ``"A > B"`` or ``lambda x: x["A"] > 9``.

        It is right to about six digits however small it is, down to 1e-230: the equation is solved again
        further into the tails if need be. A distribution that was pickled cannot do that, and warns.
        """
        law = self
        while True:
            probability = float(law.p[law._where(condition)].sum())
            origin = law._origin
            if origin is None:
                warn_if_unresolved(probability, law._lost)
                return probability
            floor = next_floor(probability, origin.lost)
            if floor is None:
                return probability
            try:
                law = origin.again(floor)
            except TooManyStates:
                warn_if_unresolved(probability, origin.lost)
                return probability

    def sample(self, size: int, seed: Any = None) -> "pd.DataFrame":
        """A DataFrame of ``size`` independent cells, with a column for each species. ``seed`` is NumPy's."""
        import pandas as pd

        rows = np.random.default_rng(seed).choice(
            self.p.size, checked_count("size", size), p=self.p / self.p.sum()
        )
        return pd.DataFrame(self.states[rows].astype(np.int64), columns=list(self.species))

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with a row for each state: its counts, anything derived, and its ``probability``."""
        import pandas as pd

        return pd.DataFrame({**{name: self._values(name) for name in self.means}, "probability": self.p})

    def plot(self, *names: str) -> "Figure":
        """A Matplotlib figure with the distribution of each of ``names``; by default, of all that vary."""
        tables = {name: self.marginal(name) for name in names or self.species}
        return plots.plot_marginals(tables, self._title, names)

    def plot_joint(self, x: str, y: str) -> "Figure":
        """A Matplotlib figure with the joint distribution of the species ``x`` and ``y``."""
        return plots.plot_joint(self.joint(x, y), x, y, self._title)

    @property
    def _title(self) -> str:
        return "Steady state" if self.time == math.inf else f"At time {self.time:g}"

    def __repr__(self) -> str:
        error = (
            f"error about {self.error:.1g}" if self.time == math.inf else f"error at most {self.error:.2g}"
        )
        width = max(map(len, self.means)) + 2
        lines = [
            f"{self._title}, on {self.p.size:,} states, with an {error}",
            f"{'':<{width}}{'mean':<14}variance",
        ]
        lines += [
            f"{name:<{width}}{self.means[name]:<14.6g}{self.variances[name]:.6g}" for name in self.means
        ]
        if len(self.means) > _MOST_SHOWN:
            lines[2 + _MOST_SHOWN :] = [f"and {len(self.means) - _MOST_SHOWN} more"]
        return "\n".join([*lines, *(f"In doubt: {doubt}." for doubt in self.doubts)])


def distribution_at(
    moments: list[Moment],
    states: StateCounts,
    p: Floats,
    time: float,
    error: float,
    origin: Origin,
    doubts: tuple[str, ...] = (),
) -> NetworkDistribution:
    """One that was taken at those moments, and stands for the ``time``.

    Of what is derived, it has only that which is the same at all of them.
    """
    law = NetworkDistribution(moments[0].kinetics, states, p, moments[0].time, error, doubts)
    law.time = time
    law._origin = origin
    for moment in moments[1:]:
        derived = _derived_at(moment, states)
        law._derived = {
            name: values
            for name, values in law._derived.items()
            if np.allclose(values, derived[name], rtol=1e-9, atol=1e-9, equal_nan=True)
        }
    return law


def _mixed(laws: Sequence[NetworkDistribution], shares: Floats) -> NetworkDistribution:
    """Of cells with other parameters. A state has several rows if what is derived from it differs."""
    first = laws[0]
    derived = [name for name in first._derived if all(name in law._derived for law in laws)]
    rows = [np.column_stack([law.states, *(law._derived[name] for name in derived)]) for law in laws]
    distinct, row_of = np.unique(np.concatenate(rows), axis=0, return_inverse=True)
    counts, values = np.hsplit(distinct, [len(first.species)])
    chances = np.concatenate([share * law.p for share, law in zip(shares, laws, strict=True)])
    mixed = copy.copy(first)
    mixed.states = counts.astype(first.states.dtype)
    mixed.p = np.bincount(row_of.ravel(), chances).astype(float)
    mixed.error = float(shares @ [law.error for law in laws])
    mixed.doubts = tuple(dict.fromkeys(doubt for law in laws for doubt in law.doubts))
    mixed._derived = dict(zip(derived, values.T, strict=True))
    mixed._hidden = {}
    return mixed


def _furthest_apart(first: Sequence[NetworkDistribution], second: Sequence[NetworkDistribution]) -> float:
    """The most that the probabilities of the counts differ in all, in any pair of them."""
    distances = []
    for one, other in zip(first, second, strict=True):
        state_of = np.unique(np.concatenate([one.states, other.states]), axis=0, return_inverse=True)[1]
        distances.append(float(np.abs(np.bincount(state_of.ravel(), np.append(one.p, -other.p))).sum()))
    return max(distances)


def mixture_of(
    solve: Callable[[MixtureGrid], list[tuple[float, Sequence[NetworkDistribution]]]], tolerance: float
) -> list[NetworkDistribution]:
    """``solve`` gives the share of the cells at each node of a grid, and their distribution at each time."""

    def on_grid(grid: MixtureGrid) -> list[NetworkDistribution]:
        shares, courses = zip(*solve(grid), strict=True)
        return [_mixed(laws, np.array(shares)) for laws in zip(*courses, strict=True)]

    laws, _, change = settled(on_grid, _furthest_apart, MixtureGrid.for_error(tolerance), tolerance)
    for law in laws:
        law.error += change
        law._lost = law.error
    return laws


def _was_pickled(floor: float) -> Start:
    raise TooManyStates(
        "the start was pickled, so it cannot be solved further into its tails: solve it again"
    )


def start_from(law: NetworkDistribution, blueprint: Blueprint) -> Start:
    """A hidden species that the distribution lacks has its usual start."""
    kinetics = blueprint.kinetics
    if set(law.species) != set(kinetics.visible_species):
        raise AnalyticError(
            f"start is a distribution of {', '.join(law.species)}, which are not these species"
        )
    columns = dict(zip(law.species, law.states.T, strict=True), **law._hidden)
    if not columns.keys() <= set(kinetics.species):
        raise AnalyticError(
            "start remembers what the events of its own equation have done, so it must come from this "
            "equation, or from one that with_parameters made from it"
        )
    counts = np.repeat(blueprint.start, law.p.size, axis=0)
    for name, column in columns.items():
        counts[:, kinetics.species.index(name)] = column
    error = max(0.0, law.error - abs(1 - float(law.p.sum())))
    origin = law._origin
    if origin is None:
        return Start(counts, law.p, error, law._lost, _was_pickled)
    return Start(counts, law.p, error, origin.lost, lambda floor: start_from(origin.again(floor), blueprint))


if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class TimeCourse(tuple[Any, ...]):
    """A tuple with a distribution for each of several times, in the order that they were asked for.

    Each is a ``NetworkDistribution`` from a ``MasterEquation``, or a ``Distribution`` from a ``Switch``.
    """

    def to_frame(self) -> "pd.DataFrame":
        """A DataFrame with a row for each time and species: ``time``, ``species``, ``mean``, ``variance``."""
        import pandas as pd

        rows = [(law.time, name, law.means[name], law.variances[name]) for law in self for name in law.means]
        return pd.DataFrame(rows, columns=["time", "species", "mean", "variance"])

    def plot(self, *names: str) -> "Figure":
        """A Matplotlib figure with the mean and standard deviation of each of ``names``, or of all."""
        table = self.to_frame().sort_values("time", kind="stable")
        unknown = [name for name in names if name not in self[0].means]
        if unknown:
            raise AnalyticError(f"{unknown[0]!r} is not one of {', '.join(self[0].means)}")
        return plots.plot_moments({name: table[table["species"] == name] for name in names or self[0].means})

    def __repr__(self) -> str:
        times = [law.time for law in self]
        span = f"{len(self)} times from {min(times):g} to {max(times):g}"
        return f"Distributions at {span}. The last:\n{self[-1]!r}"
