"""The direct method for one trajectory at a time, as source generated for the structure of one network."""

from functools import lru_cache
from textwrap import indent

from ..._network import COMPARISONS, FUNCTIONS, Tree, names, substitute
from ..kernels.cache import kernel
from ..kernels.interface import ARGUMENT_TYPES, ARGUMENTS, Advance
from .kinetics import KernelReactions

# Any other fault is one more than the index of a reaction that made a count negative.
BAD_PROPENSITY = -1

_TEMPLATE = """\
import numpy as np
from fim_model._solvers.kernels.random import exponential, uniform


def advance({arguments}):
    rows, last = 0, clocks.size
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


def _source(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        return str(tree)
    operands = [_source(operand) for operand in tree[1:]]
    if tree[0] in FUNCTIONS:
        return f"np.{FUNCTIONS[tree[0]].__name__}({', '.join(operands)})"
    return _FORMS[tree[0]].format(*operands)


def _firing(kinetics: KernelReactions) -> list[str]:
    """One branch per reaction, found by bisection while there are many."""
    changes, signed, logged = kinetics.changes, kinetics.signed, kinetics.logged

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
        split = low + 1 if high - low <= 8 else (low + high) // 2
        below, above = ([f"    {line}" for line in choose(*span)] for span in ((low, split), (split, high)))
        return [f"if u < b{split - 1}:", *below, "else:", *above]

    return choose(0, len(changes)) if changes else []


@lru_cache(maxsize=256)
def scalar_kernel(kinetics: KernelReactions) -> Advance:
    indices = range(len(kinetics.signed))
    as_doubles = {f"x{s}": f"np.float64(x{s})" for s in indices}
    constants = sorted(frozenset().union(*map(names, kinetics.laws)) - as_doubles.keys())
    propensities = []
    for r, law in enumerate(kinetics.laws):
        text = _source(substitute(law, as_doubles))
        propensities += [f"a{r} = {text}", f"b{r} = {f'b{r - 1} + ' if r else ''}a{r}"]
        propensities.append(f"valid &= a{r} >= 0")
    total = f"b{len(kinetics.laws) - 1}" if kinetics.laws else "0.0"

    row = f"{kinetics.first_constant} + (offset + i) * {kinetics.width * bool(kinetics.swept)}"

    def block(depth: int, lines: list[str]) -> str:
        return indent("\n".join(lines), "    " * depth)

    source = _TEMPLATE.format(
        arguments=ARGUMENTS,
        bad=BAD_PROPENSITY,
        constants=block(2, [f"{name} = data[{row} + {name[1:]}]" for name in constants]),
        load=block(2, [f"x{s} = counts[i, {s}]" for s in indices]),
        propensities=block(3, ["valid = True", *propensities, f"total = {total}"]),
        output=block(5, [f"out[i, {s}, j] = x{s}" for s in indices]),
        firing=block(3, _firing(kinetics)),
        store=block(2, [f"counts[i, {s}] = x{s}" for s in indices]),
    )
    return kernel(source, ARGUMENT_TYPES)
