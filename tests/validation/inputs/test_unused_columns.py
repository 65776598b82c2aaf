"""Columns that a model does not name, and histograms with no bins, in files and in DataFrames alike."""

import warnings

import numpy as np
import pandas as pd
import pytest
from genes import gene
from private_inputs import ModelNames, Reading, read_measurements
from scipy import stats

import validation

MODEL = gene("kon * IPTG", IPTG=1)
NAMES = ModelNames(["G", "M"], ["kon", "koff", "kr", "g", "IPTG"])
COUNTS = [3, 0, 7, 2]
RNG = np.random.default_rng(1)
BURSTY = RNG.negative_binomial(1.2, 0.06, 2000)


def read(folder, table, kind="snapshots", **options):
    path = folder / "t.csv"
    path.write_text(table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False))
    model = NAMES if kind != "counts" else None
    return read_measurements({kind: path}, Reading(**{"model": model} | options))


def in_python(table, **options):
    return validation.likelihood(MODEL, snapshots=table, free=["kr"], **options)


def warnings_of(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def lines(values):
    return "".join(f"{value}\n" for value in values)


def test_ordinary_columns_are_named_and_change_nothing(tmp_path):
    headers = ["area", "x", "y", "POSITION_X", "well", "tile", "Min", "nucleus_id", "mean_intensity", "date"]
    table = {name: [1.5, 7, 3, 2] for name in headers} | {"M": COUNTS, "file": list("abcd")}
    named = f"the columns {', '.join(map(repr, [*headers, 'file']))} are not used"
    with pytest.warns(UserWarning, match=named):
        assert read(tmp_path, table).tables["snapshots"].to_dict("list") == {"M": COUNTS}
    with pytest.warns(UserWarning, match=named):
        assert in_python(table)([9]) == pytest.approx(in_python({"M": COUNTS})([9]))


def test_a_header_of_mostly_other_columns_is_found_above_their_units(tmp_path):
    with pytest.warns(UserWarning, match="row 2 is read as the units|'area', 'x' are not used"):
        data = read(tmp_path, "area,x,M\n(um),(um),\n1.5,2,3\n2.5,4,0\n")
    assert data.tables["snapshots"]["M"].tolist() == [3, 0]


def test_pooled_strains_are_pointed_out(tmp_path):
    table = {"M": COUNTS, "strain": list("aabb")}
    assert "'strain' looks like a condition" in warnings_of(read, tmp_path, table)
    assert "fit_groups parts them" in warnings_of(in_python, table)
    assert "looks like" not in warnings_of(in_python, table | {"IPTG": [1, 1, 2, 2]})


@pytest.mark.parametrize(
    ("header", "meaning"),
    [
        ("IPGT", "meant for IPTG"),
        ("IPTG_uM", "meant for IPTG"),
        ("kof", "meant for koff"),
        ("kom", "meant for kon"),
        ("M_count", "meant for M"),
        ("MM", "meant for M"),
        ("tiem", "the time"),
        ("hours_induced", "the time"),
        ("n_cells", "the number of cells"),
    ],
)
def test_a_likely_mistake_is_refused(tmp_path, header, meaning):
    table = {"G": [0, 1, 1, 0], header: COUNTS}
    with pytest.raises(ValueError, match=f"'{header}' .* may be {meaning}.*--ignore {header}"):
        read(tmp_path, table)
    with pytest.raises(ValueError, match=f"'{header}' .* may be {meaning}.*drop it"):
        in_python(table)
    ignoring = ModelNames(NAMES.seen, NAMES.conditions, [header])
    assert list(read(tmp_path, table, model=ignoring).tables["snapshots"]) == ["G"]


@pytest.mark.parametrize("header", ["m", "t", "Time (min)", "iptg"])
def test_python_refuses_a_spelling_that_only_files_may_have(header):
    with pytest.raises(ValueError, match="rename it"):
        in_python({"G": [0, 1, 1, 0], header: COUNTS})


def test_an_option_tells_a_species_from_a_parameter_by_its_case(tmp_path):
    table = {"G": [0, 1], "g": [1, 2], "M": [3, 4]}
    data = read(tmp_path, table, by="g", model=ModelNames(NAMES.seen, NAMES.conditions, ["G"]))
    assert data.groups == ["1", "2"]
    assert "G" not in data.tables["snapshots"]


def test_ids_that_start_again_in_each_position_are_other_cells(tmp_path):
    table = {"position": np.repeat([1, 2], 3), "cell": 1, "time": range(6), "M": 2}
    with pytest.warns(UserWarning, match="ids start again"):
        assert read(tmp_path, table, "tracks").tables["tracks"]["cell"].nunique() == 2


def test_a_column_called_weight_counts_cells_with_a_warning(tmp_path):
    table = {"M": [3, 7], "Weight": [2, 1]}
    with pytest.warns(UserWarning, match="'Weight' is read as the number of cells.*--ignore Weight"):
        assert read(tmp_path, table).weights == "Weight"
    with pytest.warns(UserWarning, match="'Weight' is read as the number of cells.*drop it"):
        assert in_python(table)([9]) == pytest.approx(in_python({"M": [3, 3, 7]})([9]))
    assert not warnings_of(in_python, table, weights="Weight")
    with pytest.warns(UserWarning, match="'Weight' are not used"):
        assert in_python(table | {"n": [1, 1]}, weights="n")([9]) == pytest.approx(
            in_python({"M": [3, 7]})([9])
        )


@pytest.mark.parametrize(
    ("values", "is_asked"),
    [
        (np.bincount(BURSTY), True),
        (np.bincount(BURSTY[:300]), True),
        (np.bincount(RNG.poisson(20, 500)), True),
        (np.bincount(RNG.poisson(1.5, 500)), True),
        (np.bincount(RNG.poisson(20, 500) * (RNG.random(500) < 0.2)), True),
        (BURSTY[:72], False),
        (np.sort(BURSTY[:72]), False),
        (np.sort(BURSTY[:72])[::-1], False),
        ([0] * 10, False),
    ],
    ids=range(9),
)
def test_whether_a_histogram_is_suspected(tmp_path, values, is_asked):
    said = [
        warnings_of(read, tmp_path, lines(values), use={"M": "1"}),
        warnings_of(read, tmp_path, lines(values), "counts"),
    ]
    assert ["is this a histogram?" in text for text in said] == [is_asked] * 2


def test_python_asks_too_and_its_advice_gives_the_cells():
    counts = np.random.default_rng(2).poisson(4, 300)
    heights = np.bincount(counts)
    with pytest.warns(UserWarning, match=r"\{'M': range\(len\(heights\)\), 'cells': heights\}"):
        in_python({"M": heights})
    advised = in_python({"M": range(len(heights)), "cells": heights}, weights="cells")
    assert advised([9]) == pytest.approx(in_python({"M": counts})([9]))


def test_a_histogram_that_starts_below_the_first_row_says_where(tmp_path):
    with pytest.warns(UserWarning, match="titles|row 2 is read as the number of cells with 0") as caught:
        read(tmp_path, "NaN\n5\n3\n", histogram=True, use={"M": "1"})
    assert "0 molecules" in str(caught[-1].message)


def test_shares_with_no_bins(tmp_path):
    shares = stats.binom.pmf(range(4), 3, 0.5)
    data = read(tmp_path, {"count": shares}, "counts", histogram=True, total=8)
    assert data.tables["counts"]["count"].tolist() == [0, 1, 1, 1, 2, 2, 2, 3]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("M\n5\n\n3\n", {}, "row 3: there is no number"),
        ("M\nNA\n5\n3\n", {}, "row 2: there is no number"),
        ("count\nNA\n5\n3\n", {"kind": "counts"}, "row 2: there is no number"),
        ("M\n5\n0.5\n", {}, "row 3: a weight counts.*--total"),
        ("time,M\n1,5\n2,3\n", {}, "takes one column"),
        ("bin,M\n5,9\n6,7\n7,4\n8,2\n9,1\n", {}, "--use M=bin --weights M"),
        ("M,n\n5,1\n", {"weights": "n"}, "no --weights"),
        ("cell,time,M\n1,1,1\n", {"kind": "tracks"}, "for --counts or --snapshots"),
    ],
    ids=range(8),
)
def test_what_cannot_be_a_bare_histogram(tmp_path, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, histogram=True, **options)
