"""The exact side's own evaluation of formulas.

It shares the parser with the simulators, and nothing after that: every parameter, starting count, propensity
and event is worked out here again. A function that ``fim_model`` computes wrongly then shows as a
disagreement. Undefined operations give NaN or infinity, and never an exception.
"""

import graphlib
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, TypeAlias

import gillespy2
import numpy as np

from fim_model._internal import Network, Process, Tree, from_model, names, process_of

# One number, or an array with one for each state. NumPy's types cannot say which of the two a call returns.
Numbers: TypeAlias = Any
Formula = Callable[[Mapping[str, Numbers]], Numbers]

_OPERATIONS: dict[str, Callable[..., Numbers]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.true_divide,
    "neg": operator.neg,
    "pow": np.float_power,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.absolute,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "lt": lambda a, b: 1.0 * (a < b),
    "le": lambda a, b: 1.0 * (a <= b),
    "gt": lambda a, b: 1.0 * (a > b),
    "ge": lambda a, b: 1.0 * (a >= b),
    "eq": lambda a, b: 1.0 * (a == b),
    "ne": lambda a, b: 1.0 * (a != b),
    "and": lambda a, b: 1.0 * ((a != 0) & (b != 0)),
    "or": lambda a, b: 1.0 * ((a != 0) | (b != 0)),
    "not": lambda a: 1.0 * (a == 0),
    "if": lambda condition, a, b: np.where(condition != 0, a, b),
}


@lru_cache(maxsize=16_384)
def as_function(tree: Tree) -> Formula:
    """A function of the values by name, which may be arrays. The caller silences NumPy's warnings."""
    if isinstance(tree, str):
        return operator.itemgetter(tree)
    if not isinstance(tree, tuple):
        return lambda values: tree
    operation = _OPERATIONS[tree[0]]
    operands = [as_function(operand) for operand in tree[1:]]
    if len(operands) == 2:  # the commonest case, which is quicker without a loop
        left, right = operands
        return lambda values: operation(left(values), right(values))
    return lambda values: operation(*[operand(values) for operand in operands])


def values_of(tree: Tree, values: Mapping[str, Numbers]) -> Numbers:
    with np.errstate(all="ignore"):
        return as_function(tree)(values)


def value_of(tree: Tree, values: Mapping[str, float]) -> float:
    return float(values_of(tree, values))


def _starting_values(network: Network) -> dict[str, float]:
    """Of the parameters and the counts."""
    formulas = network.parameters | network.starts
    values = {"vol": float(network.volume), "pi": math.pi}
    values |= {name: species.initial_value for name, species in network.species.items()}
    values |= {name: number for name, number in network.parameters.items() if isinstance(number, float)}
    # What each value that is given by a formula reads, so that they can be worked out in order.
    links = {
        name: names(tree)
        for name, tree in formulas.items()
        if name in network.starts or not isinstance(tree, float)
    }
    for name in graphlib.TopologicalSorter(links).static_order():
        if name in links:
            value = value_of(formulas[name], values)
            is_count = name in network.species and network.species[name].mode != "continuous"
            values[name] = round(value) if is_count else value
    return values


def parameters_of(network: Network) -> dict[str, float]:
    """The starting value of each that no rule sets."""
    values = _starting_values(network)
    return {name: values[name] for name in network.parameters if name not in network.definitions}


def exact_process(model: gillespy2.Model | Network) -> Process:
    """The model's process, with parameters and starting counts that were worked out here."""
    network = model if isinstance(model, Network) else from_model(model)
    values = _starting_values(network)
    species = {name: replace(item, initial_value=values[name]) for name, item in network.species.items()}
    parameters: dict[str, Tree] = {name: values[name] for name in network.parameters}
    return process_of(replace(network, species=species, parameters=parameters, starts={}))
