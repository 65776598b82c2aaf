"""Columns that a fit does not use, but that would change it if they mean what they seem to."""

import re
import shlex
import warnings
from collections import defaultdict
from itertools import pairwise, repeat

import numpy as np
import pandas as pd

from _fim_tables.headers import bare
from _fim_tables.numbers import parsed
from _fim_tables.tables import Table, listed

_WEIGHT = re.compile(
    r"(n|num|numberof|no)?(cells|obs|observations)|n|freq\w*|weights?|number|counts?|occurrences"
)
_CONDITION = re.compile(
    r"cond|strain|treat|group|genotype|exp|medi|temp|gene|sample|rep|dose|conc|batch|time"
)
_IDENTITY = re.compile(
    r"(cell|track|row|lineage|colony|culture)?(id|index|idx|label|no|number)?|notes?|comments?"
)
_MOST_CONDITIONS = 24


def _is_condition(name: str, cells: list[object], groups: list[str]) -> bool:
    """A few values that each label many rows, and that the groups being fitted do not already part."""
    distinct = set(cells)
    if not 1 < len(distinct) <= min(_MOST_CONDITIONS, len(cells) / 2) or _IDENTITY.fullmatch(name):
        return False
    if len(set(zip(groups, cells, strict=True))) == len(set(groups)):
        return False
    in_blocks = sum(a != b for a, b in pairwise(cells)) < len(distinct) <= len(cells) / 5
    return (
        in_blocks
        or bool(_CONDITION.search(name))
        or any(cell != "" and parsed(cell) is None for cell in distinct)
    )


def _are_bins(values: np.ndarray) -> bool:
    return values.size >= 5 and bool((np.diff(values) == 1).mean() > 0.6 and (np.diff(values) > 0).all())


def _is_weight(name: str, cells: list[object], counts: pd.Series | None) -> bool:
    values = np.array([parsed(cell) for cell in cells], dtype=float)
    if not (values >= 0).all():
        return False
    if _WEIGHT.fullmatch(name) and not (values[0] <= 1 and _are_bins(values)):
        return True
    if 0.9 < values.sum() < 1.01 and (values % 1).any():
        return True
    return counts is not None and _are_bins(counts.to_numpy()) and not _are_bins(values)


def warn_of_unused(
    table: Table,
    used: set[int],
    groups: pd.Series | None,
    counts: pd.Series | None,
    *,
    weighted: bool,
    quiet: bool,
) -> None:
    """With ``quiet``, the user chose the column, and hears only of those that look as if they matter."""
    columns: dict[int, list[object]] = defaultdict(list)
    labels: dict[int, list[str]] = defaultdict(list)
    rows = table.rows if len(used) < len(table.names) else []
    for row, group in zip(rows, repeat("") if groups is None else groups, strict=False):
        for place, cell in enumerate(row.cells):
            if place not in used:
                columns[place].append(cell)
                labels[place].append(group)
    messages = []
    for place, cells in columns.items():
        name = table.names[place] or str(place + 1)
        if not weighted and _is_weight(bare(name), cells, counts):
            messages.append(
                f"the column {name!r} looks like a weight, but each row counts once; "
                f"for a histogram, give --weights {shlex.quote(name)}"
            )
        elif (
            not weighted
            and counts is not None
            and not (table.has_header and _IDENTITY.fullmatch(bare(table.names[place])))
            and cells[0] in ("0", 0)
            and _are_bins(np.array([parsed(cell) for cell in cells], dtype=float))
        ):
            messages.append(
                f"the column {name!r} looks like the bins of a histogram; "
                "if so, give it as --column, and the other as --weights"
            )
        elif _is_condition(bare(name), cells, labels[place]):
            values = listed([str(cell) for cell in dict.fromkeys(cells)], 4)
            messages.append(
                f"the column {name!r} looks like a condition ({values}), but its rows are pooled; "
                "--where or --by parts them"
            )
    for message in messages[:10]:
        warnings.warn(f"{table.path}: {message}", stacklevel=2)
    if not quiet:
        table.warn_of_unused(used)
