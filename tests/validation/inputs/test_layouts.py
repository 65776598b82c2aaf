"""Films and flow tables as laboratories save them."""

import warnings

import pytest
from private_inputs import Reading, read_measurements

TIMES = (0, 5, 10, 15)
SIGNALS = {"1": (1.5, 2, 7, 9), "2": (8, 6.5, 3, 1)}


def read(folder, text, kind="tracks", **use):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        data = read_measurements({kind: folder / "a.csv"}, Reading(use=use))
    return data.tables[kind], data.unit


def long(header, row):
    rows = (
        row.format(c=c, t=t, y=y) for c, signal in SIGNALS.items() for t, y in zip(TIMES, signal, strict=True)
    )
    return "\n".join([header, *rows])


BY_COLUMN = "\n".join(f"{t},{a},{b}" for t, a, b in zip(TIMES, *SIGNALS.values(), strict=True))
FILMS = {
    "usual names": (long("cell_id,parent_id,time_min,GFP mean", "{c},,{t},{y}"), {}),
    "chosen": (long("n,when,gfp,rfp", "{c},{t},0,{y}"), {"cell": "n", "time": "when", "signal": "rfp"}),
    "a column for each cell": (f"Time (min),cell 1,cell 2\n{BY_COLUMN}", {}),
    "numbered columns": (f"time,1,2\n{BY_COLUMN}", {}),
    "named columns": (f"time,left,right\n{BY_COLUMN}", {"cell": "columns"}),
    "a row for each cell": ("cell,0,5,10,15\n1,1.5,2,7,9\n2,8,6.5,3,1", {}),
    "ids that start again": (long("position,cell,time,signal", "{c},7,{t},{y}"), {}),
    "joined ids": (long("dish,cell,time,signal", "{c},7,{t},{y}"), {"cell": "dish+cell"}),
    "odd spaces": (long("cell,time,signal", "cell {c},{t},{y}").replace("cell 1,5", "cell\u00a0 1,5"), {}),
}


@pytest.mark.parametrize("name", FILMS)
def test_every_layout_gives_the_same_film(tmp_path, name):
    text, use = FILMS[name]
    table, unit = read(tmp_path, text, **use)
    cells = [(tuple(rows["time"]), tuple(rows["signal"])) for _, rows in table.groupby("cell", sort=False)]
    assert cells == [(TIMES, signal) for signal in SIGNALS.values()]
    assert (unit == "min") == ("min" in text.partition("\n")[0])


def test_a_parent_is_in_her_daughters_position(tmp_path):
    rows = [f"{p},{c},{c - 1},{3 * c + t},on" for p in "AB" for c in (1, 2) for t in range(3)]
    table, _ = read(tmp_path, "\n".join(["pos,cell,mother,time,state", *rows]))
    assert table[["cell", "parent"]].iloc[-1].tolist() == ["B / 2", "B / 1"]


@pytest.mark.parametrize(
    ("header", "value"), [("% on", 12.5), ("percent_on", 12.5), ("ON (%)", 12.5), ("fraction on", 0.125)]
)
def test_a_share_with_no_total(tmp_path, header, value):
    table, unit = read(tmp_path, f"sort,generations,{header}\non,5,{value}\noff,5,{value}", "plating")
    assert (table["percent"].tolist(), unit) == ([12.5] * 2, "generation")


@pytest.mark.parametrize(
    ("text", "use", "message"),
    [
        (
            ",cell_id,parent,onset,parent_onset\n0,1,0,290,\n1,2,1,15,290.0",
            {},
            "no column 'time' or 'state': its headers",
        ),
        (",x,y,z,w\n0,1,0,290,\n1,2,1,15,290.0\n2,2,1,15,290.0", {}, "its headers are , x, y"),
        (long("cell,time,gfp,rfp", "{c},{t},{y},{y}"), {}, "--use signal=COLUMN"),
        (f"time,gfp,length\n{BY_COLUMN}", {}, "--use cell=columns"),
        (long("cell,time,signal", "{c},{t},{y}"), {"signal": "yfp"}, "there is no column 'yfp'"),
        (long("cell,time,signal", "{c},{t},{y}"), {"total": "time"}, "--use total does not apply to tracks"),
    ],
)
def test_what_is_missing_or_ambiguous_is_named(tmp_path, text, use, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, **use)
