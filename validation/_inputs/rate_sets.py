"""Grids of the switch's six rates."""

from typing import Any

import pandas as pd

import analytic
from analytic._internal import Rates
from fim_model._internal import Axes, expanded, with_k4_spelt_out
from fim_model._tables import key, listed, unit_of

from .._errors import REFUSALS, InputError

RATES = Rates._fields
# k2/k1 is the mean count in the on state, which sets the size of the exact solution.
LARGEST_GRID_RATIO = 1e5


class _RateAxes(Axes):
    fewest = 3
    refusals = REFUSALS
    is_unknown = f"is not a rate; the rates are {', '.join(RATES)}, or k4 for both"

    def __init__(self) -> None:
        self.columns = {key(name): name for name in ("name", *RATES, "k4")}

    def require_header(self, headers: list[str]) -> None:
        rates = self.known(headers)
        if not rates:
            raise InputError(f"there is no header with the rates {', '.join(RATES)}; found {listed(headers)}")
        units = sorted({unit_of(header) for header in rates} - {""})
        if len(units) > 1:
            raise InputError(f"the rates are in different units ({', '.join(units)}): convert them to one")

    def require(self, given: set[str]) -> None:
        given = set(with_k4_spelt_out(dict.fromkeys(given, 1.0)))
        missing = [name for name in RATES if name not in given and name != "k3_off"]
        if missing:
            raise InputError(f"{' and '.join(missing)} must be given")

    def point(self, row: dict[str, Any]) -> dict[str, float]:
        switch = analytic.Switch(**row)
        if switch.k2 > LARGEST_GRID_RATIO * switch.k1 > 0:
            raise InputError(f"k2/k1 must be at most {LARGEST_GRID_RATIO:g} for validation")
        return switch.rates


def expand_grid(
    grid: object = "paper", *, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """The rate sets that ``validate`` would run.

    Args:
        grid: A built-in name; the path of a TOML, CSV, TSV or xlsx file; a DataFrame; a dict from rates to
            values, lists or ranges, whose product is taken; or a list of such dicts.
        encoding: The code page of a text file that is not Unicode.
        sheet: The sheet of a workbook.

    Returns:
        A DataFrame with a row for each rate set: its ``name``, and its six rates per unit of time.

    >>> expand_grid(dict(k1=1, k2=[5, 50], k3_on=1, k4=0.1))["k2"].tolist()
    [5.0, 50.0]
    """
    return expanded(grid, _RateAxes(), encoding, sheet)
