"""Parameters that each cell draws for itself, once, at its start."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from analytic._internal import MixtureGrid, Unsolvable
from fim_model._internal import DRAWS, TIME, Event, Network, Tree, draws_in, is_draw, names

from .._arrays import Floats
from .._errors import InputError
from .draws import COUNT_DRAWS, outcomes_of
from .formulas import exact_process, value_of, values_of

_MOST_DRAWS = 2
# Scores that stand for the two ends of a draw's range, and its middle.
_ENDS = np.array([-1e6, 0.0, 1e6])
_AT_TIME_ZERO = (("ge", TIME, 0.0), ("le", 0.0, TIME))


def _law(kind: str, arguments: list[Floats]) -> tuple[Any, dict[str, Floats]]:
    """SciPy's family, and its arguments by name."""
    first = arguments[0]
    last = arguments[len(DRAWS[kind]) - 1]
    family, named = {
        "uniform": ("uniform", {"loc": first, "scale": last - first}),
        "normal": ("norm", {"loc": first, "scale": last}),
        "lognormal": ("lognorm", {"s": last, "scale": np.exp(first)}),
        "exponential": ("expon", {"scale": 1 / first}),
        "gamma": ("gamma", {"a": first, "scale": last}),
        "chisquare": ("chi2", {"df": first}),
        "cauchy": ("cauchy", {"loc": first, "scale": last}),
        "laplace": ("laplace", {"loc": first, "scale": last}),
        "rayleigh": ("rayleigh", {"scale": first}),
    }[kind]
    return getattr(scipy.stats, family), named


@np.errstate(all="ignore")
def _quantiles(kind: str, arguments: list[Floats], scores: Floats) -> Floats:
    """The values of a draw that are as far out as those normal ``scores``. NaN if it has no distribution."""
    is_bounded = len(arguments) > len(DRAWS[kind])
    if kind in ("normal", "lognormal") and not is_bounded:
        mean, spread = arguments
        values = np.where(spread >= 0, mean + spread * scores, np.nan)
        return values if kind == "normal" else np.exp(values)
    family, named = _law(kind, arguments)
    below = above = 0.0
    if is_bounded:
        below = family.cdf(arguments[-2], **named)
        above = family.sf(arguments[-1], **named)
    tail = (1 - below - above) * scipy.special.ndtr(-np.abs(scores))
    values = np.where(scores < 0, family.ppf(below + tail, **named), family.isf(above + tail, **named))
    return values.clip(arguments[-2], arguments[-1]) if is_bounded else values


class _Kinds(NamedTuple):
    """Kinds of cell: their ``shares``, the sums of the squares of their scores, and what they have drawn."""

    shares: Floats
    squares: Floats
    drawn: dict[str, Floats]

    def taking(self, places: np.ndarray) -> "_Kinds":
        drawn = {name: values[places] for name, values in self.drawn.items()}
        return _Kinds(self.shares[places], self.squares[places], drawn)


def _after_draw(kinds: _Kinds, name: str, kind: str, arguments: list[Floats], scores: Floats) -> _Kinds:
    """Each kind is split by the value that it draws for that ``name``."""
    if kind in COUNT_DRAWS:
        parents, values, chances = outcomes_of(kind, arguments)
        split = kinds.taking(parents)
        return _Kinds(split.shares * chances, split.squares, split.drawn | {name: values})
    # The corners of a grid of two draws hold next to no cells.
    parents, nodes = np.nonzero(kinds.squares[:, None] + scores**2 <= 1.1 * scores.max() ** 2 + 1)
    values = _quantiles(kind, [argument[parents] for argument in arguments], scores[nodes])
    split = kinds.taking(parents)
    squares = scores[nodes] ** 2
    return _Kinds(split.shares * np.exp(-squares / 2), split.squares + squares, split.drawn | {name: values})


@dataclass(frozen=True)
class Variation:
    """A formula for each parameter, in the order in which they are drawn.

    In its own formula, a parameter has the value that it would have if it did not vary.
    """

    formulas: dict[str, Tree]

    def __post_init__(self) -> None:
        draws = sum(len(list(draws_in(tree))) for tree in self.formulas.values())
        if draws > _MOST_DRAWS:
            raise InputError(
                f"each cell makes {draws} draws for {', '.join(self.formulas)}, which is a mixture too large "
                f"to solve. The limit is {_MOST_DRAWS}"
            )

    @property
    def reads(self) -> frozenset[str]:
        return frozenset().union(*map(names, self.formulas.values()))

    @cached_property
    def _steps(self) -> dict[str, Tree]:
        """Each is a formula with no draw, or one draw with nothing around it."""
        steps: dict[str, Tree] = {}

        def without_draws(tree: Tree) -> Tree:
            if not isinstance(tree, tuple):
                return tree
            tree = (tree[0], *map(without_draws, tree[1:]))
            if not is_draw(tree):
                return tree
            name = f"draw {len(steps)}"
            steps[name] = tree
            return name

        for name, formula in self.formulas.items():
            steps[name] = without_draws(formula)
        return steps

    def _kinds(self, constants: Mapping[str, float], scores: Floats) -> _Kinds:
        kinds = _Kinds(np.ones(1), np.zeros(1), {})
        for name, tree in self._steps.items():
            amounts = {**constants, **kinds.drawn}
            zeros = np.zeros(kinds.shares.size)
            if isinstance(tree, tuple) and is_draw(tree):
                arguments = [values_of(operand, amounts) + zeros for operand in tree[1:]]
                kinds = _after_draw(kinds, name, tree[0], arguments, scores)
            else:
                kinds.drawn[name] = values_of(tree, amounts) + zeros
        return kinds

    def nodes(
        self, constants: Mapping[str, float], grid: MixtureGrid
    ) -> list[tuple[float, Mapping[str, float]]]:
        """The share of the cells that draw each set of values."""
        kinds = self._kinds(constants, grid.scores())
        grid.require_few(kinds.shares.size)
        for name in self.formulas:
            if not np.isfinite(kinds.drawn[name]).all():
                raise Unsolvable(f"the draw for {name} has an argument that it cannot have")
        shares = (kinds.shares / kinds.shares.sum()).tolist()
        return [
            (share, {name: float(kinds.drawn[name][node]) for name in self.formulas})
            for node, share in enumerate(shares)
        ]

    def require_no_negative_rate(self, network: Network, constants: Mapping[str, float]) -> None:
        """At the ends of each draw's range, in a cell with a few molecules of everything."""
        process = exact_process(network)
        extreme = {**constants, **self._kinds(constants, _ENDS).drawn}
        links = {
            name: tree
            for name, tree in network.parameters.items()
            if names(tree) and name not in self.formulas
        }
        for _ in links:  # as often as one can follow from another
            extreme |= {name: values_of(tree, extreme) for name, tree in links.items()}
        for reaction in process.network.reactions:
            for count in (0.0, 1.0, 2.0):
                state = dict.fromkeys(process.network.species, count) | {TIME: 0.0}
                is_usual = value_of(reaction.law, {**constants, **state}) >= 0
                if is_usual and np.any(values_of(reaction.law, extreme | state) < 0):
                    raise InputError(
                        f"the draw for {' and '.join(self.formulas)} can make the rate of reaction "
                        f"{reaction.name!r} negative. Use lognormal or gamma, or give bounds, as in "
                        "normal(mean, sd, 0, inf)"
                    )


def _is_drawn_first(name: str, event: Event, written: Network, network: Network) -> bool:
    """Whether the event draws that parameter at time 0, before anything uses it.

    The ``network`` is the one that was ``written``, with its rules and links worked out.
    """
    if name in written.drawn_starts:
        return True
    if event.trigger not in _AT_TIME_ZERO or event.delay or event.initially:
        return False
    # A simulation works all these out from the value that the parameter has before the draw.
    earlier = [*written.parameters.values(), *written.starts.values()]
    earlier += [tree for assigned, tree in event.assignments.items() if assigned != name]
    at_start = {**network.values, TIME: 0.0}
    for other in network.events:
        may_be_at_start = not names(other.trigger) <= at_start.keys() or value_of(other.trigger, at_start)
        if other is not event and may_be_at_start:
            earlier += other.assignments.values()
    return not any(name in names(tree) for tree in earlier)


def drawn_parameters(written: Network) -> tuple[Network, Variation]:
    """The network without the draws that its cells keep for life, and those. Other draws are left in it."""
    assignments = [pair for event in written.events for pair in event.assignments.items()]
    if not any(name in written.parameters and any(draws_in(tree)) for name, tree in assignments):
        return written, Variation({})
    network = exact_process(written).network
    times_set = Counter(name for event in network.events for name in event.assignments)
    known = network.values.keys() - times_set.keys()
    chain = [event.name for event in written.drawn_starts.values()]
    formulas: dict[str, Tree] = {}
    for event in sorted(
        network.events, key=lambda event: chain.index(event.name) if event.name in chain else len(chain)
    ):
        for name, tree in event.assignments.items():
            is_drawn_once = name in network.parameters and any(draws_in(tree)) and times_set[name] == 1
            reads_only_constants = names(tree) <= {*known, *formulas, name}
            if is_drawn_once and reads_only_constants and _is_drawn_first(name, event, written, network):
                formulas[name] = tree
    kept = []
    for event in written.events:
        others = {name: tree for name, tree in event.assignments.items() if name not in formulas}
        if others or not event.assignments:
            kept.append(replace(event, assignments=others))
    return replace(written, events=kept), Variation(formulas)
