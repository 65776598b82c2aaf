"""Compiling the driver and a network's step, and deciding when they are worth it."""

from functools import lru_cache, partial

from ...kernels.cache import callback, kernel
from ...kernels.interface import ARGUMENT_TYPES, ARGUMENTS, Advance, Block, Floats, Kernel
from ..kinetics import KernelReactions
from .step import SIGNATURE, coefficients
from .table import LARGEST_BUDGET, count_row, new_table

# The trajectories on a thread from which lanes are faster. Functions are called even for empty lanes.
_FEWEST, _FEWEST_WITH_FUNCTIONS = 8, 32

_DRIVER = f"""\
from fim_model._solvers.kernels.interface import Block
from fim_model._solvers.direct.lanes.driver import drive
from fim_model._solvers.direct.lanes.table import LaneTable


def advance(step, on, recombinase, first_constant, reals, whole, words, {ARGUMENTS}):
    table, block = LaneTable(reals, whole, words), Block({", ".join(Block._fields)})
    return drive(step, on, recombinase, first_constant, first, budget, data, table, block)
"""
_STEP = """\
from fim_model._solvers.direct.kinetics import KernelReactions
from fim_model._solvers.direct.lanes.step import vector_step

step = vector_step({kinetics!r})


def advance(table, data, live, end):
    return step(table, data, live, end)
"""


@lru_cache(maxsize=256)
def step_address(kinetics: KernelReactions) -> int:
    return callback(_STEP.format(kinetics=kinetics), SIGNATURE).address


def _compile(kinetics: KernelReactions) -> Advance:
    driver = kernel(_DRIVER, f"i8, i8, i8, i8, f8[:, ::1], i8[:, ::1], u8[:, ::1], {ARGUMENT_TYPES}")
    step = step_address(kinetics)
    logged, rows = kinetics.logged or (-1, -1), count_row(len(kinetics.signed))
    rows += kinetics.width * bool(kinetics.swept)
    return lambda *arguments: driver(step, *logged, kinetics.first_constant, *new_table(rows), *arguments)


def lane_kernels(kinetics: KernelReactions, constants: Floats, budget: int) -> list[Kernel]:
    """One kernel, or none if lanes cannot run this network."""
    if not kinetics.laws or not (constants[:, coefficients(kinetics)] >= 0).all():
        return []
    fewest = _FEWEST_WITH_FUNCTIONS if kinetics.calls_functions and not kinetics.tables else _FEWEST
    return [Kernel(partial(_compile, kinetics), min(budget, LARGEST_BUDGET), fewest, lanes=True)]
