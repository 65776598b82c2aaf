"""The direct method for one trajectory at a time, as source generated for the structure of one network."""

from functools import lru_cache
from textwrap import indent

import numpy as np

from ..._network import COMPARISONS, FUNCTIONS, Tree, names, substitute
from ..kernels.compiling import kernel_from_source
from ..kernels.interface import Advance, Block
from .kinetics import KernelReactions

# Any other fault is one more than the index of a reaction that made a count negative.
BAD_PROPENSITY = -1
# Up to this many reactions are tried in turn, and more are halved first.
_MOST_IN_TURN = 8

# In the source, x0 is a count, c0 a constant, a0 a propensity, and b0 the sum of the propensities up to it.
_TEMPLATE = """\
import numpy as np
from fim_model._solvers.kernels.random import exponential, uniform


def advance(first, budget, data, block):
    offset, counts, clocks, streams, times, filled, out, wanted, log_times, log = block
    rows = 0
    last = clocks.size
    for i in range(first, last):
        j = filled[i]
        if j == times.size:
            continue
{constants}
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
            stream, u = uniform(stream)
            t += wait / abs(total)
            if t >= due:
                while j < times.size and times[j] <= t:
{output}
                    j += 1
                    budget -= 1
                if j == times.size:
                    break
                due = times[j]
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


_FORMS = {
    **{sign: f"({{0}} {sign} {{1}})" for sign in "+-*/"},
    **{name: f"np.float64({{0}} {sign} {{1}})" for name, sign in COMPARISONS.items()},
    "neg": "(-{0})",
    "and": "np.float64({0} != 0 and {1} != 0)",
    "or": "np.float64({0} != 0 or {1} != 0)",
    "not": "np.float64({0} == 0)",
    "if": "({1} if {0} != 0 else {2})",
}


def _indented(depth: int, lines: list[str]) -> str:
    return indent("\n".join(lines), "    " * depth)


def _source(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        return str(tree)
    operands = [_source(operand) for operand in tree[1:]]
    if tree[0] in FUNCTIONS:
        return f"np.{FUNCTIONS[tree[0]].__name__}({', '.join(operands)})"
    return _FORMS[tree[0]].format(*operands)


def _firing(kinetics: KernelReactions) -> list[str]:
    """One branch per reaction, found by bisection while there are many."""
    changes = kinetics.changes
    signed = kinetics.signed
    logged = kinetics.logged

    def fire(r: int) -> list[str]:
        lines = [f"x{s} += {amount}" for s, amount in changes[r]]
        for s, amount in changes[r]:
            if amount < 0 and not signed[s]:
                lines += [f"if x{s} < 0:", f"    fault = {r + 1}", "    break"]
        if logged and logged[0] in dict(changes[r]):
            lines += _LOG_FLIP.format(*logged).splitlines()
        return lines or ["pass"]

    def choose(low: int, high: int) -> list[str]:
        if high - low == 1:
            return fire(low)
        split = low + 1 if high - low <= _MOST_IN_TURN else (low + high) // 2
        below = _indented(1, choose(low, split))
        above = _indented(1, choose(split, high))
        return [f"if u < b{split - 1}:", below, "else:", above]

    return choose(0, len(changes)) if changes else []


def _propensities(kinetics: KernelReactions) -> list[str]:
    """The lines that set ``total``, and ``valid`` if no propensity is negative or NaN."""
    as_doubles = {f"x{s}": f"np.float64(x{s})" for s in range(len(kinetics.signed))}
    lines = ["valid = True"]
    for r, law in enumerate(kinetics.laws):
        lines += [
            f"a{r} = {_source(substitute(law, as_doubles))}",
            f"b{r} = b{r - 1} + a{r}" if r else "b0 = a0",
            f"valid &= a{r} >= 0",
        ]
    total = f"b{len(kinetics.laws) - 1}" if kinetics.laws else "0.0"
    return [*lines, f"total = {total}"]


@lru_cache(maxsize=256)
def scalar_kernel(kinetics: KernelReactions) -> Advance:
    species = range(len(kinetics.signed))
    constants = sorted({name for law in kinetics.laws for name in names(law) if name.startswith("c")})
    # In a sweep, each trajectory has its own row of constants.
    stride = kinetics.width if kinetics.swept else 0
    row = f"{kinetics.first_constant} + (offset + i) * {stride}"
    source = _TEMPLATE.format(
        bad=BAD_PROPENSITY,
        constants=_indented(2, [f"{name} = data[{row} + {name[1:]}]" for name in constants]),
        load=_indented(2, [f"x{s} = counts[i, {s}]" for s in species]),
        propensities=_indented(3, _propensities(kinetics)),
        output=_indented(5, [f"out[i, {s}, j] = x{s}" for s in species]),
        firing=_indented(3, _firing(kinetics)),
        store=_indented(2, [f"counts[i, {s}] = x{s}" for s in species]),
    )
    return kernel_from_source(source, 0, 0, np.empty(0), Block.empty())
