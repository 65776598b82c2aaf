"""Gillespie's direct method, generated for the structure of one network.

The source is built from checked trees, and holds none of the model's names or numbers: species become
``x0, x1, ...``, and each part of a propensity that involves no species becomes an entry of ``data``. So new
rates need no new kernel.
"""

import math
from functools import lru_cache
from textwrap import indent

import numpy as np

from .._network import FUNCTIONS, Network, Scheme, Tree, evaluate, names, to_text
from .ensemble import ARGUMENTS, SIGNATURE, Counts, Engine
from .kernel_cache import kernel

# Compilation takes half a minute at 100 reactions, and grows faster than the network.
LARGEST_NETWORK = 200
_BAD_PROPENSITY = -1

_TEMPLATE = """\
import numpy as np
from fim_model._solvers.random import exponential, uniform


def advance({arguments}):
{constants}
    rows = 0
    for i in range(first, last):
        j = filled[i]
        if j == times.size:
            continue
{load}
        t = clocks[i]
        stream = (streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3])
        due = times[j]
        fault = 0
        while budget > 0:
            budget -= 1
{propensities}
            if not (valid & (total < np.inf)):
                fault = {bad}
                break
            stream, wait = exponential(stream)
            t += wait / abs(total)
            if t >= due:
                while j < times.size and times[j] <= t:
{output}
                    j += 1
                    budget -= 1
                if j == times.size:
                    break
                due = times[j]
            stream, u = uniform(stream)
            u *= total
{firing}
{store}
        clocks[i] = t
        streams[i, 0], streams[i, 1], streams[i, 2], streams[i, 3] = stream
        filled[i] = j
        if fault or j < times.size or rows == log_times.size:
            return fault, i, rows
    return 0, last, rows
"""

_LOG_FLIP = """\
log_times[rows] = t
log[rows, 0], log[rows, 1], log[rows, 2] = i, x{0}, x{1}
rows += 1
wanted[i] -= 1
if wanted[i] == 0:
    j = times.size
    break
if rows == log_times.size:
    break"""

Changes = tuple[tuple[tuple[int, int], ...], ...]


def _factors(tree: Tree) -> tuple[list[Tree], list[Tree]]:
    """The numerators and denominators of a chain of products and quotients."""
    if not (isinstance(tree, tuple) and tree[0] in ("*", "/")):
        return [tree], []
    (above, below), right = _factors(tree[1]), _factors(tree[2]) if tree[0] == "*" else ([], [tree[2]])
    return above + right[0], below + right[1]


def _hoist(tree: Tree, species: dict[str, str], constants: list[Tree]) -> Tree:
    """The tree in the kernel's names, with each part that is free of species moved to ``constants``."""

    def fixed(part: Tree) -> bool:
        return names(part).isdisjoint(species)

    if fixed(tree):
        constants.append(tree)
        return f"c{len(constants) - 1}"
    if not isinstance(tree, tuple):
        return species[str(tree)]
    if tree[0] not in ("*", "/"):
        return (tree[0], *(_hoist(operand, species, constants) for operand in tree[1:]))
    above, below = _factors(tree)
    parts = [("*", part) for part in above] + [("/", part) for part in below]
    coefficient: Tree = 1.0
    for operator, part in parts:
        if fixed(part):
            coefficient = (operator, coefficient, part)
    result = _hoist(coefficient, species, constants)
    for operator, part in parts:
        if not fixed(part):
            result = (operator, result, _hoist(part, species, constants))
    return result


def _firing(changes: Changes, signed: tuple[bool, ...], watch: tuple[int, int] | None) -> list[str]:
    """One branch per reaction, found by bisection while there are many."""

    def fire(r: int) -> list[str]:
        lines = [f"x{s} += {amount}" for s, amount in changes[r]]
        for s, amount in changes[r]:
            if amount < 0 and not signed[s]:
                lines += [f"if x{s} < 0:", f"    fault = {r + 1}", "    break"]
        if watch and watch[0] in dict(changes[r]):
            lines += _LOG_FLIP.format(*watch).splitlines()
        return lines or ["pass"]

    def choose(low: int, high: int) -> list[str]:
        if high - low == 1:
            return fire(low)
        split = low + 1 if high - low <= 8 else (low + high) // 2
        below, above = ([f"    {line}" for line in choose(*span)] for span in ((low, split), (split, high)))
        return [f"if u < b{split - 1}:", *below, "else:", *above]

    return choose(0, len(changes)) if changes else []


@lru_cache(maxsize=256)
def _generate(
    species: tuple[str, ...],
    signed: tuple[bool, ...],
    laws: tuple[Tree, ...],
    changes: Changes,
    watch: tuple[int, int] | None,
) -> tuple[str, tuple[Tree, ...]]:
    constants: list[Tree] = []
    spelling = {name: f"np.float64(x{s})" for s, name in enumerate(species)}
    propensities = []
    for r, law in enumerate(laws):
        text = to_text(_hoist(law, spelling, constants), lambda name: f"np.{FUNCTIONS[name].__name__}")
        propensities += [f"a{r} = {text}", f"b{r} = {f'b{r - 1} + ' if r else ''}a{r}"]
        propensities.append(f"valid &= a{r} >= 0")
    total = f"b{len(laws) - 1}" if laws else "0.0"

    def block(depth: int, lines: list[str]) -> str:
        return indent("\n".join(lines), "    " * depth)

    indices = range(len(species))
    source = _TEMPLATE.format(
        arguments=ARGUMENTS,
        bad=_BAD_PROPENSITY,
        constants=block(1, [f"c{c} = data[{c}]" for c in range(len(constants))]),
        load=block(2, [f"x{s} = counts[i, {s}]" for s in indices]),
        propensities=block(3, ["valid = True", *propensities, f"total = {total}"]),
        output=block(5, [f"out[i, {s}, j] = x{s}" for s in indices]),
        firing=block(3, _firing(changes, signed, watch)),
        store=block(2, [f"counts[i, {s}] = x{s}" for s in indices]),
    )
    return source, tuple(constants)


def _explain(network: Network, fault: int, counts: Counts) -> str:
    state = dict(zip(network.species, counts.tolist(), strict=True))
    if fault != _BAD_PROPENSITY:
        reaction = network.reactions[fault - 1]
        name = min(network.change(reaction), key=lambda species: state[species])
        return (
            f"reaction {reaction.name!r} made {name} negative: its propensity must be 0 when {name} runs out"
        )
    for reaction in network.reactions:
        value = evaluate(reaction.law, {**network.values, **state})
        if not 0 <= value < math.inf:
            where = ", ".join(f"{name} = {state[name]}" for name in state if name in names(reaction.law))
            kind = "negative" if value < 0 else "NaN" if math.isnan(value) else "infinite"
            return f"the propensity of reaction {reaction.name!r} is {kind}" + (
                f" at {where}" if where else ""
            )
    return "the propensities are too large to add up"


def ssa_engine(network: Network, watch: Scheme | None) -> Engine:
    """``watch`` is the switch, if flips are to be logged."""
    if max(len(network.reactions), len(network.species)) > LARGEST_NETWORK:
        raise ValueError(f"NumbaSSASolver takes at most {LARGEST_NETWORK} species and as many reactions")
    index = {name: s for s, name in enumerate(network.species)}
    source, constants = _generate(
        tuple(index),
        tuple(species.allow_negative_populations for species in network.species.values()),
        tuple(reaction.law for reaction in network.reactions),
        tuple(tuple((index[s], n) for s, n in network.change(r).items()) for r in network.reactions),
        (index[watch.on], index[watch.recombinase]) if watch else None,
    )
    return Engine(
        kernel(source, SIGNATURE),
        np.array([evaluate(constant, network.values) for constant in constants]),
        20_000_000 // (4 + len(constants)),
        lambda fault, counts: _explain(network, fault, counts),
    )
