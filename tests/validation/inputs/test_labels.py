"""Only a blank is a missing label."""

import io
import warnings

import pandas as pd
import pytest
from genes import gene
from private_inputs import ModelNames, Reading, read_measurements

import analytic
import validation

LABELS = ["+", "-", "IPTG", "none", "None", "NA", "nan", "null"]
READINGS = {"counts": {}, "snapshots": {"model": ModelNames(["count"], [])}}
POISSON = {"k1": 1, "k3_on": 0, "k3_off": 0, "k4_on": 0, "k4_off": 1}


def read(folder, kind, text, **options):
    (folder / "t.csv").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = read_measurements({kind: folder / "t.csv"}, Reading(**options))
    return data, " ".join(str(warning.message) for warning in caught)


def induced(labels):
    return "inducer,count\n" + "".join(f"{label},{count}\n" for count, label in enumerate(labels, 1))


@pytest.mark.parametrize("kind", READINGS)
def test_groups(tmp_path, kind):
    data, warned = read(tmp_path, kind, induced([*LABELS, ""]), by="inducer", **READINGS[kind])
    assert data.groups == LABELS
    assert [item.rows for item in data.left_out] == [[10]]
    assert "'NA' in the column 'inducer' is read as the name of a group" in warned
    assert "'none'" not in warned


@pytest.mark.parametrize("kind", READINGS)
@pytest.mark.parametrize(("label", "counts"), [("-", [2]), ("none", [4]), ("NONE", [4, 5]), ("na", [6])])
def test_where(tmp_path, kind, label, counts):
    data, _ = read(tmp_path, kind, induced(LABELS), where=(f"inducer={label}",), **READINGS[kind])
    assert data.tables[kind]["count"].tolist() == counts


@pytest.mark.parametrize("options", [{}, {"model": ModelNames(["signal"], [])}])
@pytest.mark.parametrize(
    ("ids", "cells"), [(["a", "-", "none", "NA", ""], ["a", "-", "none", "NA"]), ([1, 2, "None"], ["1", "2"])]
)
def test_ids_of_cells(tmp_path, options, ids, cells):
    text = "cell,time,signal\n" + "".join(f"{cell},{time},5\n" for cell in ids for time in (0, 1))
    data, _ = read(tmp_path, "tracks", text, **options)
    assert data.tables["tracks"]["cell"].unique().tolist() == cells
    assert [len(item.rows) for item in data.left_out] == [2]


def test_labels_that_pandas_took_for_missing_by_following_the_advice():
    text = induced(["-", "-", "NA", "NA"])
    with pytest.raises(
        ValueError, match=r"row 2: inducer is missing.*keep_default_na=False, na_values=\[''\]"
    ):
        validation.fit_groups("inducer", counts=pd.read_csv(io.StringIO(text)), fixed=POISSON)
    table = pd.read_csv(io.StringIO(text), keep_default_na=False, na_values=[""])
    fits = validation.fit_groups("inducer", counts=table, fixed=POISSON).fits
    means = {label: fit.rates["k2"] for label, fit in fits.items()}
    assert means == pytest.approx({"-": 1.5, "NA": 3.5}, rel=1e-3)


def test_a_blank_is_missing_in_python_too():
    with pytest.raises(ValueError, match="row 1: g is missing"):
        validation.fit_groups("g", counts={"count": [1, 2], "g": ["a", " "]}, fixed=POISSON)
    with pytest.raises(ValueError, match="row 1: cell must be given"):
        validation.likelihood(gene(), tracks={"cell": ["-", ""], "time": [1, 2], "M": [1, 2]}, free=["kr"])


def test_a_mistake_in_the_code_is_not_blamed_on_a_group(monkeypatch):
    def broken(**_):
        raise ValueError("operands could not be broadcast")

    monkeypatch.setattr(analytic, "fit", broken)
    with pytest.raises(ValueError, match=r"^operands"):
        validation.fit_groups("g", counts={"count": [1, 2], "g": ["a", "b"]}, fixed=POISSON)
