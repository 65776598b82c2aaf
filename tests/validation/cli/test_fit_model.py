import json
from pathlib import Path

import numpy as np
import pytest
from genes import gene, snapshots, tracks
from private_cli import ModelNames, Reading, read_measurements

import fim_model
import validation

FIT = "fit --model gene.xml --free kr --starts 1 --out fitted"


@pytest.fixture(scope="module")
def cells():
    return snapshots(gene(), [1, 4], 60, seed=1, species=("G", "M")).assign(g=np.tile([1.0, 1.5], 60))


@pytest.fixture
def table(run, cells):
    fim_model.save(gene(), "gene.xml")
    return cells.copy()


def saved():
    return json.loads(Path("fitted/fit.json").read_text())


def expected(**tables):
    return pytest.approx(
        validation.fit(gene(), **tables, free=["kr"], starts=1, intervals=False).log_likelihood
    )


def test_from_a_model_and_a_table_to_the_page_and_the_fitted_model(run, table):
    table.rename(columns={"time": "Time (min)", "M": "<b>spots"}).to_csv(
        "t.csv", index=False, sep=";", decimal=","
    )
    printed = run(
        f"{FIT} --snapshots t.csv --use 'M=<b>spots' --free kon --against kon=0.8 --bootstrap 3 --save f.mdl"
    )
    document, page = saved(), Path("fitted/report.html").read_text()
    assert (
        "120 cells at 2 times, under 2 conditions" in printed and "The simpler model has kon = 0.8" in printed
    )
    assert (document["kind"], document["format"], document["unit"]) == ("model fit", 1, "min")
    assert len(document["against"]["replicates"]) == 3
    assert validation.master_equation("f.mdl").parameters["kr"] == pytest.approx(document["parameters"]["kr"])
    assert page.index("Data over the fitted") < page.index("Assumed:") < page.index("Profile likelihoods")
    assert "<b>spots" not in page


def test_a_histogram_with_no_header_by_following_the_advice(run, table):
    table["M"].value_counts().to_csv("t.txt", header=False, sep="\t")
    assert "--use NAME=1" in " ".join(run(f"{FIT} --snapshots t.txt", 2).split())
    assert "--weights 2" in " ".join(run(f"{FIT} --snapshots t.txt --use M=1", 2).split())
    run(f"{FIT} --snapshots t.txt --use M=1 --weights 2")
    assert saved()["log_likelihood"] == expected(snapshots=table[["M"]])


@pytest.mark.long
def test_steady_rows_blanks_groups_and_a_column_that_matches_nothing(run, table):
    table = table.assign(
        time=table["time"].where(table["time"] == 1, np.inf), G=table["G"].where(table.index > 3)
    )
    rows = table.assign(
        time=table["time"].map({1: "1", np.inf: "steady"}), area=1.5, strain=["a", "b", "b"] * 40
    )
    rows.to_csv("t.csv", index=False)
    run(f"{FIT} --snapshots t.csv --by strain")
    assert "t.csv: the columns 'area' are not used" in saved()["warnings"]
    assert saved()["groups"]["a"]["log_likelihood"] == expected(snapshots=table[::3])


def test_a_film_with_a_column_for_each_cell(run, table):
    film = tracks(gene(), [1, 2, 3, 4], 5, seed=1)
    film.pivot(index="time", columns="cell", values="M").add_prefix("cell ").to_csv("t.csv")
    assert "--observe" in run(f"{FIT} --tracks t.csv", 2)
    run(f"{FIT} --tracks t.csv --observe signal=M")
    assert saved()["log_likelihood"] == expected(tracks=film)


def test_design(run, table):
    printed = run(
        "design --model gene.xml --free kon --free kr --observed M --times 0.5 2,steady --cells 300 --json "
        "p.json"
    )
    plan = validation.design(gene(), free=["kon", "kr"], observed=["M"], times=[0.5, 2, None], cells=300)
    assert printed.strip() == repr(plan)
    document = json.loads(Path("p.json").read_text())
    assert (document["times"], document["cells"]) == ([0.5, 2, None], plan.cells.tolist())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --snapshots t.csv", "--snapshots needs --model"),
        ("fit --counts t.csv --workers 0", "--workers needs --model"),
        (f"{FIT} --counts t.csv", "--counts is for the switch"),
        (f"{FIT} --snapshots t.csv --bootstrap 9", "--against"),
        (f"{FIT} --snapshots t.csv --bounds kr=1", "NAME=LOW:HIGH"),
        (f"{FIT} --snapshots t.csv --ignore size", "--ignore size: there is no such column"),
        (f"{FIT} --snapshots t.csv --save gene.xml", "two different files"),
        ("fit --model gene.xml --snapshots t.csv", "--free"),
        (f"{FIT} --snapshots t.csv", "row 3: the model cannot reach G = 2"),
    ],
)
def test_bad_input(run, table, line, message):
    table.assign(G=table["G"].mask(table.index == 1, 2)).to_csv("t.csv", index=False)
    assert message in " ".join(run(line, 2).split())


def test_a_column_t_is_the_time_even_beside_a_species_called_capital_t(tmp_path):
    (tmp_path / "t.csv").write_text("t,m\n1,5\n2,7\n")
    with pytest.warns(UserWarning, match="'m' is read as M"):
        data = read_measurements({"snapshots": tmp_path / "t.csv"}, Reading(model=ModelNames(["T", "M"], [])))
    assert data.tables["snapshots"].to_dict("list") == {"M": [5, 7], "time": [1, 2]}
