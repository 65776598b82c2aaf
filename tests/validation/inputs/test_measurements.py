"""Every row of a table is used, or is named as left out."""

import tracemalloc
import warnings
from pathlib import Path

import pytest
from private_inputs import Reading, read_measurements

TABLES = Path(__file__).parents[2] / "support" / "tables"
COUNTS = "cell,count\n1,12\n2,0\n3,6\n4,2\n"


@pytest.fixture
def read(tmp_path):
    def read(kind, source, **options):
        """The table, and all that was said of it."""
        path = TABLES / source
        if "\n" in source:
            path = tmp_path / "t.csv"
            path.write_text(source, encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            data = read_measurements({kind: path}, Reading(**options))
        return data.tables[kind], " ".join(
            [*map(str, data.left_out), *(str(item.message) for item in caught), data.unit]
        )

    return read


@pytest.mark.parametrize(
    ("kind", "source", "options", "rows", "said"),
    [
        ("counts", "histogram.csv", {"column": "mRNA", "weights": "cells"}, 3000, ""),
        ("counts", "histogram.csv", {"column": "mRNA"}, 42, "'cells' looks like a weight"),
        ("counts", "mRNA,count\n0,9\n1,30\n2,12\n3,4\n4,4\n", {}, 5, "bins of a histogram"),
        ("counts", "two_conditions.csv", {"column": "mRNA"}, 80, "'condition' looks like a condition"),
        (
            "counts",
            "two_conditions.csv",
            {"column": "2", "where": ("Condition=LOW",)},
            40,
            "40 row(s) left out",
        ),
        ("counts", "no_header.txt", {"column": "3"}, 16, "no header"),
        ("counts", "3\n0\n7\n", {}, 3, "row 1 is read as data"),
        ("counts", "0,10,100\n4,5,6\n7,8,9\n", {"column": "10"}, 2, "row 1 are read as headers"),
        ("counts", "0,1,2\n4,5,6\n7,8,9\n", {"column": "1"}, 2, "row 1 are read as headers"),
        ("counts", "ragged.csv", {"column": "mutant"}, 4, "no value for mutant: rows 6, 7"),
        ("counts", "sheets.xlsx", {"sheet": "Mutant"}, 20, ""),
        ("counts", "genes_in_rows.csv", {"column": "geneA"}, 4, "transposed"),
        (
            "counts",
            "area,count,x\n3,10,1\n4,11,1\n5,12,1\n6,13,1\n7,1",
            {},
            4,
            "cut short at the end of the file: row 6",
        ),
        (
            "counts",
            "Results\n" + COUNTS + "# by A, 3 May\n",
            {},
            4,
            "titles or comments, and not as data: rows 1, 7",
        ),
        ("counts", "medium,count\nSD,1\nSD,2\nSD,3\nLB,4\n", {"by": "medium"}, 4, ""),
        ("dwells", "hash_ids.csv", {}, 3, "read as data: rows 2, 3"),
        ("dwells", "unit_header.csv", {}, 2, "min"),
        ("dwells", "state,duration_h\non,1\n", {}, 1, "h"),
        ("dwells", "on,1.5\noff,2\n", {}, 2, "taken as state, duration"),
        ("dwells", 'state,duration,note\non,1,"two\nlines"\noff,2,5" plate\n', {}, 2, "'note' are not used"),
        ("tracks", "cell,time (min),state\n1,0,on\n1,5,NaN\n1,10,0\n", {}, 3, "min"),
    ],
    ids=range(21),
)
def test_rows_used_and_what_is_said(read, kind, source, options, rows, said):
    table, text = read(kind, source, **options)
    assert len(table) == rows
    assert said in text if said else not text


def test_blank_and_x_flags(read):
    assert read("dwells", "censored_blank.csv")[0]["censored"].tolist() == [0, 1, 0]
    assert read("dwells", "state,duration,censored\non,1,X\noff,2\n")[0]["censored"].tolist() == [1, 0]


@pytest.mark.parametrize(
    "label",
    [
        "Median",
        "S.D.",
        "Grand Total",
        "Std. Dev.",
        "Mean (n=4)",
        "wt total",
        "n",
        "Max",
        "SEM:",
        "Mittelwert",
    ],
)
def test_a_summary_is_never_data(read, label):
    for table in (COUNTS, "name,count\n" + "".join(f"c{i},{i % 7}\n" for i in range(30))):
        with pytest.raises(ValueError, match="looks like a summary"):
            read("counts", f"{table}{label},5\n")


@pytest.mark.parametrize(
    ("kind", "source", "options", "message"),
    [
        ("dwells", "open_quote.csv", {}, "row 2: a quote"),
        ("dwells", 'state,duration,note\non,1,"5 inch\noff,3,x\non,2,7"\noff,8,z\n', {}, "row 2: a quote"),
        ("dwells", "censor_col.csv", {}, "'censor' looks like a misspelling"),
        ("dwells", "off,3\nstate,duration\non,1\n", {}, "row 1 looks like data"),
        ("dwells", "state,duration\non,1\n# off,3\n", {}, "row 3, column state"),
        ("counts", "median_row.csv", {}, "row 5: 'Median'"),
        ("counts", COUNTS + ",20\n", {}, "row 6 is the sum"),
        ("counts", "sheets.xlsx", {}, r"\(wt, mutant\): pick one with --sheet"),
        ("counts", "ragged.csv", {}, "no column 'count': its headers are wt, mutant"),
        ("counts", COUNTS, {"where": ("strain=wt",)}, "no such column; .* has cell, count"),
        ("counts", COUNTS, {"where": ("cell=9",)}, "every row is left out"),
        ("counts", COUNTS, {"sheet": "wt"}, "no file is one"),
        ("counts", "count,share\n0,0.5\n1,0.5\n", {"weights": "share"}, "row 2: a weight counts"),
    ],
    ids=range(13),
)
def test_refusals(read, kind, source, options, message):
    with pytest.raises(ValueError, match=message):
        read(kind, source, **options)


def test_memory_follows_the_size_of_the_file(read):
    text = ",".join(["count", *(f"c{i}" for i in range(1599))]) + "\n" + "1\n2\n" * 5000
    tracemalloc.start()
    table, _ = read("counts", text)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(table) == 10_000
    assert peak < 400 * len(text)
