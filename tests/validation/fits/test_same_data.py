"""``compare`` knows the same cells in any arrangement, and tells other cells from them."""

import numpy as np
import pandas as pd
import pytest
from genes import gene

import validation

FILM = pd.DataFrame(
    {"cell": np.repeat(["a", "b", "c"], 2), "time": [1, 2] * 3, "M": [0, 3, 2, np.nan, 4, 1]},
)
CELLS = pd.DataFrame(
    {
        "time": 1,
        "g": [1, 1, 1, 2, 2, 2],
        "koff": [2, 2, 2, 1, 1, 1],
        "G": [0, 1, 1, 0, 1, 0],
        "M": [0, 4, 4, 1, 3, 0],
    }
)


def fitted(**options):
    return validation.fit(gene(), **{"free": ["kr"]} | options, starts=1, intervals=False, workers=1)


@pytest.fixture(scope="module")
def fits():
    return {"tracks": fitted(tracks=FILM), "snapshots": fitted(snapshots=CELLS)}


@pytest.mark.parametrize(
    ("kind", "table", "weights"),
    [
        ("tracks", FILM[::-1], None),
        ("tracks", FILM.assign(cell=[9, 9, 1, 1, 5, 5], M=FILM["M"].replace(0, -0.0)).sort_values("M"), None),
        ("snapshots", CELLS.iloc[::-1, ::-1], None),
        ("snapshots", CELLS.value_counts().reset_index(), "count"),
    ],
    ids=["reversed", "renamed", "columns and conditions", "histogram"],
)
def test_the_same_cells_in_another_arrangement(fits, kind, table, weights):
    comparison = validation.compare(fits[kind], fitted(**{kind: table}, weights=weights))
    assert comparison.statistic == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "difference"),
    [
        ("tracks", {"tracks": FILM.assign(cell=list("abbacc"))}, "different times or values"),
        ("tracks", {"snapshots": FILM[["time", "M"]]}, "only one of them has snapshots"),
        ("tracks", {"tracks": FILM, "observe": {"M": "normal(M, 1)"}}, "takes M as a count"),
        ("snapshots", {"snapshots": CELLS.assign(M=[0, 4, 3, 1, 4, 0])}, "different times or values"),
        ("snapshots", {"snapshots": CELLS.drop_duplicates()}, "3 and 2 cells"),
        ("snapshots", {"snapshots": CELLS.assign(g=CELLS["koff"])}, "snapshots with g = 1 and koff = 1"),
        ("snapshots", {"snapshots": CELLS.drop(columns="G")}, "the column G"),
    ],
    ids=range(7),
)
def test_other_cells_are_refused(fits, kind, options, difference):
    with pytest.raises(ValueError, match=f"same data, but .*{difference}"):
        validation.compare(fits[kind], fitted(**options))


def test_the_bootstrap_gives_each_column_and_condition_its_own_simulated_data():
    simpler = fitted(snapshots=CELLS, free=["kon"], fixed={"kr": 12})
    alike, reordered = (
        validation.compare(fitted(snapshots=table, free=["kon", "kr"]), simpler, bootstrap=2, workers=1)
        for table in (CELLS, CELLS.iloc[:, ::-1])
    )
    assert np.isfinite(alike.replicates).all()
    assert reordered.replicates == pytest.approx(alike.replicates, abs=0.01)
