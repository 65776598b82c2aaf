"""A fit for each group of rows, such as each strain, and a test of whether the groups differ."""

import math
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import stats

import analytic
from analytic._internal import likelihood_ratio
from fim_model._tables import listed

from .._errors import REFUSALS, ColumnWarning, InputError
from .._inputs import Measurements
from . import fitting
from .files import READING_OPTIONS, is_path, read_paths
from .model import TunableModel
from .result import ModelFit
from .setup import FitSetup
from .tables import HOW_TO_KEEP_LABELS, as_frame, labels_of, warn_of_two_spellings

MOST_GROUPS = 50

# It fits some measurements. If its second argument is false, only the fit's likelihood is wanted.
_GroupFitter = Callable[[Measurements, bool], analytic.Fit | ModelFit]


@dataclass(frozen=True, eq=False, repr=False)
class GroupFits:
    """The result of ``fit_groups``.

    Attributes:
        by: The column that names the groups.
        fits: The fit of each group, by its name.
        pooled: One fit to all groups, or None if its likelihood cannot be compared with theirs.
        statistic: Twice the log-likelihood that separate fits gain over the pooled one, or NaN.
        df: The degrees of freedom of that test.
        p_value: Its chi-squared p-value, or NaN. It holds only if the model fits each group.
    """

    by: str
    fits: dict[str, Any]
    pooled: Any = None
    statistic: float = math.nan
    df: int = 0
    p_value: float = math.nan

    @property
    def comparison(self) -> str:
        """The test in words, or why there is none."""
        if len(self.fits) < 2:
            return ""
        if not self.df:
            return "The groups were not tested for a difference: their fits cannot be compared."
        return (
            f"Against one set of rates for all: likelihood ratio {self.statistic:.2f} on {self.df} degrees "
            f"of freedom, p = {self.p_value:.2g}, if the model fits each group."
        )

    def __repr__(self) -> str:
        each = [f"{self.by} = {name}\n{fit!r}" for name, fit in self.fits.items()]
        return "\n\n".join([*each, self.comparison]).strip()


def fit_switch(data: Measurements, **options: Any) -> analytic.Fit:
    """``analytic.fit``, with counts and their states in one table."""
    tables: dict[str, Any] = dict(data.tables)
    if tables.get("counts") is not None:
        cells = tables["counts"].rename(columns=lambda name: str(name).strip().lower())
        if "count" not in cells:
            raise InputError(f"counts needs a column 'count', but has {list(cells)}")
        unused = [repr(name) for name in cells if name not in ("count", "state")]
        if unused:
            warnings.warn(f"counts: the columns {listed(unused)} are not used", ColumnWarning, stacklevel=2)
        tables |= {"counts": cells["count"], "states": cells.get("state")}
    return analytic.fit(**tables, **options)


def _units(fit: analytic.Fit | ModelFit) -> object:
    """Likelihoods can be compared only if these agree."""
    return (fit.frame, tuple(fit.instrument)) if isinstance(fit, analytic.Fit) else None


def grouped(data: Measurements, by: str, fitted: _GroupFitter) -> GroupFits:
    """A fit for each group, and their test against one for all, where likelihoods can be compared."""
    if len(data.groups) > MOST_GROUPS:
        raise InputError(f"{by} makes {len(data.groups):,} groups; the limit is {MOST_GROUPS}")
    fits = {}
    for name in data.groups or [""]:
        try:
            fits[name] = fitted(data.of_group(name), True)
        except REFUSALS as error:
            if not by:
                raise
            raise InputError(f"{by} = {name}: {error}") from None
    units = set(map(_units, fits.values()))
    # Plating rows are weighted by each fit's own spread.
    if len(fits) == 1 or len(units) > 1 or "plating" in data.tables:
        return GroupFits(by, fits)
    pooled = fitted(data.of_group(None), False)
    parameter_count = round(pooled.aic / 2 + pooled.log_likelihood)
    df = parameter_count * (len(fits) - 1)
    all_converged = all(fit.converged for fit in (pooled, *fits.values()))
    if df == 0 or not all_converged or _units(pooled) not in units:
        return GroupFits(by, fits)
    separately = sum(fit.log_likelihood for fit in fits.values())
    ratio = likelihood_ratio(separately, pooled.log_likelihood)
    return GroupFits(by, fits, pooled, ratio, df, float(stats.chi2.sf(ratio, df)))


def _with_groups(kind: str, table: object, by: str, parameters: Collection[str]) -> pd.DataFrame:
    """A column that is named for one of the ``parameters`` is also a condition, as it is without groups."""
    rows = as_frame(kind, table)
    if by not in rows:
        raise InputError(f"{kind} has no column {by!r}, but has {list(rows)}")
    groups = labels_of(rows[by])
    ungrouped = rows.index[groups == ""]
    if len(ungrouped):
        raise InputError(
            f"{kind}, row {ungrouped[0]}: {by} is missing, so the row belongs to no group. "
            f"{HOW_TO_KEEP_LABELS}"
        )
    warn_of_two_spellings(kind, by, groups)
    ids = {name: name.lower() for name in rows if name.lower() in ("cell", "parent")}
    is_condition = by in parameters and pd.to_numeric(rows[by], errors="coerce").notna().all()
    if by in parameters and not is_condition:
        warnings.warn(
            f"{kind}: {by} is a parameter, but its column is not all numbers, so every group gets the "
            "model's own value",
            ColumnWarning,
            stacklevel=4,
        )
    kept = rows if is_condition else rows.drop(columns=by)
    return kept.rename(columns=ids).assign(group=groups)


def _read_by_group(
    given: dict[str, Any], by: str, model: Any, options: dict[str, Any]
) -> dict[str, pd.DataFrame]:
    """Those tables that are paths. It takes the options for reading them out of the ``options``."""
    reading = {name: options.pop(name) for name in READING_OPTIONS if name in options}
    if model is None:
        options["frame"] = reading.get("frame")
        return read_paths(given, reading, None, by).tables
    described: dict[str, Any] = {
        name: options.get(name) for name in ("free", "observe", "before", "fixed", "per", "varies")
    }
    read = read_paths(given, reading, FitSetup(model, **described).column_names, by)
    options["weights"] = read.weights
    return read.tables


def fit_groups(by: str, model: Any = None, **options: Any) -> GroupFits:
    """Fit each group of rows separately, and test whether one set of parameters would do for all.

    Args:
        by: The column, in every table, that names each row's group. There can be up to 50 groups, and a
            cell's id need only be unique in its group.
        model: A model for ``validation.fit``. Without one, the switch is fitted by ``analytic.fit``.
        options: The tables and other arguments of that function. Here ``counts`` is a table with a ``count``
            for each cell, and optionally its ``state``. Groups with plating data are fitted, but not tested.

    Returns:
        A ``GroupFits``.

    >>> dwells = {"strain": ["a", "a", "b", "b"], "state": ["on"] * 4, "duration": [1.1, 2.9, 7.3, 12.7]}
    >>> result = fit_groups("strain", dwells=dwells, fixed=dict(k1=1, k2=1, k3_on=0, k3_off=0, k4_off=1))
    >>> [round(fit.rates["k4_on"], 2) for fit in result.fits.values()], round(result.p_value, 2)
    ([0.5, 0.1], 0.13)
    """
    given = {kind: options.pop(kind, None) for kind in ("dwells", "tracks", "counts", "plating", "snapshots")}
    column = str(by).strip()
    parameters: set[str] = set()
    if model is not None:
        free = options.get("free") or ()
        if isinstance(free, str):
            free = [free]
        parameters = TunableModel(model, {}).parameters.keys() - free
    tables = {
        kind: _with_groups(kind, table, column, parameters)
        for kind, table in given.items()
        if table is not None and not is_path(table)
    }
    if any(map(is_path, given.values())):
        tables |= _read_by_group(given, column, model, options)

    def fitted(data: Measurements, is_whole: bool) -> analytic.Fit | ModelFit:
        if model is None:
            savings = {} if is_whole else {"bootstrap": 0}
            return fit_switch(data, **(options | savings))
        savings = {} if is_whole else {"intervals": False}
        return fitting.fit(model, **{**data.tables, **options, **savings})

    return grouped(Measurements(tables, [], ""), by, fitted)
