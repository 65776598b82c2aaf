"""A table of cells as the likelihood needs it: one group for each set of conditions and of labels."""

import warnings

import numpy as np

from analytic._internal import Cells, CellTracks, Snapshots

from .._arrays import Floats, Integers
from .._errors import InputError
from .setup import FitSetup
from .tables import CellTable


def cell_groups(setup: FitSetup, table: CellTable) -> list[Cells]:
    setup.require_not_free(table.conditions, f"a column of the {table.kind}")
    observations = [setup.observation(column) for column in table.seen]
    time = table.times()
    seen = table.values(observations, setup.model.process.network.species)
    covariates = table.covariates(observations)
    weight = table.weights()
    label = table.rows.index.to_numpy()
    cell = table.cells() if "cell" in table.roles else None
    groups: list[Cells] = []
    for conditions, labels, rows in table.by_condition():
        if cell is not None:
            rows = rows[np.lexsort((time[rows], cell[rows]))]
            _require_distinct(table, rows, cell[rows], time[rows])
        history = setup.history(conditions, labels)
        fields = (setup.model, observations, history, time[rows], seen[rows], weight[rows], label[rows])
        others = {name: values[rows] for name, values in covariates.items()}
        if table.kind == "tracks" and cell is not None:
            _, track_of_row = np.unique(cell[rows], return_inverse=True)
            groups.append(CellTracks(*fields, track_of_row, covariates=others))
        elif weight[rows].any():
            groups.append(Snapshots(*fields, covariates=others).tallied())
    if table.kind == "tracks" and cell is not None:
        _require_one_condition(table, cell, time)
    return groups


def _require_distinct(table: CellTable, rows: Integers, cell: Integers, time: Floats) -> None:
    is_new = np.ones(len(table.rows), bool)
    is_new[rows[1:]] = (cell[1:] != cell[:-1]) | (time[1:] != time[:-1])
    if table.kind == "tracks":
        table.require(table.roles["time"], is_new, "given once for each cell")
    elif is_new.all() and np.unique(cell).size < cell.size:
        warnings.warn(
            "snapshots: some cell ids come at several times. If those are the same cells, give them as "
            "tracks, or the intervals will be too narrow",
            stacklevel=5,
        )


def _require_one_condition(table: CellTable, cell: Integers, time: Floats) -> None:
    """An id may be used again under another condition, which shows as tracks that overlap in time."""
    parting = list(dict.fromkeys([*table.conditions, *table.labelled]))
    times = table.rows[parting].assign(cell=cell, time=time).groupby(["cell", *parting])["time"]
    overlap = times.agg(["min", "max"]).groupby("cell").agg({"min": "max", "max": "min"})
    if (overlap["min"] > overlap["max"]).any():
        raise InputError(
            f"tracks: {', '.join(parting)} changes during a cell's track, and a condition must hold "
            "throughout. Put the change in the model as an event, or give different cells different ids"
        )
