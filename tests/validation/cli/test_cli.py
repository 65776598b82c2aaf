import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import LEVEL, PEAKED, REFERENCE
from private_cli import paper_figures
from scipy import stats

import analytic

RATES = "--k1 1 --k2 5 --k3-on 1 --k4 0.1"


@pytest.mark.parametrize("suffix", ["xml", "mdl", "json"])
def test_export_then_solve(run, suffix):
    run(f"export m.{suffix} {RATES}")
    summary, expected = json.loads(run(f"solve --model m.{suffix} --json -")), REFERENCE["fig3_peaked"]
    assert summary["rates"] == PEAKED
    assert summary["fraction_on"] == pytest.approx(expected["steady"]["fraction_on"])
    assert summary["period"]["correlation"] == pytest.approx(expected["period"]["correlation"])


def words_in(svg):
    """Matplotlib draws each text as shapes, after a comment that has its words."""
    return set(re.findall("<!-- (.*?) -->", Path(svg).read_text(encoding="utf-8")))


def test_solve_writes_files_and_copes_with_a_switch_that_sticks(run):
    assert "Eq. 7 gives 4.157" in run(f"solve {RATES} --csv p.csv --plot p.svg")
    assert pd.read_csv("p.csv")["p"].sum() == pytest.approx(1)
    assert "off for ever" in run("solve --k1 1 --k2 5 --k3-on 1 --k4-on 1 --k4-off 0 --plot q.svg")
    panels = {"Steady state", "Periods", "Time on", "Time off"}
    assert panels <= words_in("p.svg")
    assert panels & words_in("q.svg") == {"Steady state"}


@pytest.mark.parametrize("solver", ["flipsolver", "NumPySSASolver", "faulty:Correct"])
def test_simulate(run, solver):
    line = f"simulate {RATES} --solver {solver} --t 10 --points 6 --trajectories 2 --seed 0 --state on --n 3"
    run(f"{line} --out a.csv --plot a.svg")
    assert "trajectory 1; shaded: switch on" in words_in("a.svg")
    assert run(line) == Path("a.csv").read_text()
    table = pd.read_csv("a.csv")
    assert table.shape == (12, 5)
    assert table.iloc[6].tolist() == [1, 0, 3, 1, 0]


def test_simulate_flips(run):
    run(f"simulate {RATES} --flips 50 --out f.csv --plot f.svg")
    assert {"Time on: 25 dwells", "exact", "simulated"} <= words_in("f.svg")
    assert list(pd.read_csv("f.csv")["state"]) == ["on", "off"] * 25


def test_check_takes_columns_by_role(run, tmp_path):
    run("simulate --k1 1 --k2 5 --k3-on 1 --k4 1 --t 2000 --points 4001 --seed 1 --out run.csv")
    (tmp_path / "run.csv").write_text((tmp_path / "run.csv").read_text().replace("R1", "S3"))
    assert run("check run.csv --k1 1 --k2 5 --k3-on 1 --k4 1 --use R1=S3").startswith("pass")
    assert "--use R1=S3" in (tmp_path / "fim-check" / "run.json").read_text()
    assert "--use takes NAME=VALUE" in run("check run.csv --k1 1 --k2 5 --k3-on 1 --k4 1 --use S3", 2)


@pytest.mark.long
def test_validate_exit_status_and_folders(run):
    assert "fail: WrongRate" in run("validate --grid two-way --solver faulty:WrongRate", 1)
    run("validate --grid two-way --solver odesolver")
    Path("fim-validation/report.html").unlink()
    run("report fim-validation", 1)
    assert [len(list(Path().glob(f"*/{name}"))) for name in ("report.html", "results.csv")] == [2, 2]


def test_fit_reads_all_three_tables(run):
    Path("d.csv").write_text("Dwells\nState;Duration;Censored\nON;0,5;no\non;1,25;No\noff;8;YES\noff;3;no\n")
    Path("c.csv").write_text("cell,FimE,state\n1,0,off\n2,2,on\n3,0,\n")
    Path("p.csv").write_text("start\ttime\ton\ttotal\non\t1\t15\t100\n")
    fixed = " ".join(f"--fix {name}={value}" for name, value in PEAKED.items() if name != "k4_off")
    assert "k4_off" in run(f"fit --dwells d.csv --counts c.csv --column fime --plating p.csv {fixed}")
    direct = analytic.fit(
        dwells={"state": ["on", "on", "off", "off"], "duration": [0.5, 1.25, 8, 3], "censored": [0, 0, 1, 0]},
        counts=[0, 2, 0],
        states=["off", "on", None],
        plating={"start": ["on"], "time": [1], "on": [15], "total": [100]},
        fixed={name: value for name, value in PEAKED.items() if name != "k4_off"},
    )
    assert json.loads(Path("fim-fit/fit.json").read_text())["rates"] == pytest.approx(direct.rates)
    page = Path("fim-fit/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 3  # the data, the profiles and the residuals
    Path("c.csv").write_text("count\n\n1\n2.5\n")
    assert "row 4" in run("fit --counts c.csv", 2)


def test_fit_says_everywhere_what_was_fitted_and_left_out(run):
    tables = Path(__file__).parents[2] / "support" / "tables"
    fixed = "--fix k1=1 --fix k3_on=0 --fix k3_off=0"
    run(f"fit --counts {tables / 'histogram.csv'} --column mRNA --weights cells {fixed} --out h")
    document = json.loads(Path("h/fit.json").read_text())
    assert document["observations"]["counts"] == 3000
    assert document["log_likelihood"] == pytest.approx(-9604.010, abs=1e-3)

    Path("c.csv").write_text(
        (tables / "two_conditions.csv").read_text().replace("low", "<b>low") + "high,NaN\n"
    )
    printed = run(f"fit --counts c.csv --column mRNA {fixed} --fix k4_on=1 --fix k4_off=1 --out p")
    assert "80 cells; 1 row left out" in printed
    for name in ("fit.json", "report.html"):
        text = Path("p", name).read_text(encoding="utf-8")
        assert all(
            words in text for words in ("80 cells", "no value for mRNA: row 82", "looks like a condition")
        )
    assert "2 group(s) by condition" in run(
        f"fit --counts c.csv --column mRNA {fixed} --fix k4_on=0 --fix k4_off=1 --by condition --out b"
    )
    means = pd.read_csv("c.csv").groupby("condition")["mRNA"].mean().to_dict()
    groups = json.loads(Path("b/fit.json").read_text())["groups"]
    assert {name: fit["rates"]["k2"] for name, fit in groups.items()} == pytest.approx(means, rel=1e-4)
    assert "<b>low" not in Path("b/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --k1 1", "--k2"),
        (f"solve {RATES} --k3-off -1", "k3_off"),
        ("solve --model missing.xml", "missing.xml"),
        (f"solve {RATES} --model m.xml", "cannot go with --model"),
        (f"simulate {RATES} --solver ODESolver --seed 1", "deterministic"),
        (f"simulate {RATES} --solver SSACSolver --flips 5", "no flip records"),
        (f"simulate {RATES} --plot a.txt", ".png"),
        (f"export m.txt {RATES}", ".mdl"),
        ("validate --solver nope", "unknown solver"),
        ("report .", "not a run folder"),
        ("fit --example --fix k1", "NAME=NUMBER"),
    ],
)
def test_bad_input_gets_one_line(run, line, message):
    error = run(line, 2)
    assert message in error
    assert error.count("\n") == 1


@pytest.mark.long
def test_figures(run, monkeypatch):
    monkeypatch.setattr(paper_figures, "CELLS", 1000)
    monkeypatch.setattr(paper_figures, "PERIODS", 3000)
    run("figures --out f")
    assert {f"fig{i}.{kind}" for i in range(1, 5) for kind in ("png", "pdf", "csv")} <= {
        p.name for p in Path("f").iterdir()
    }
    trajectory, flips = pd.read_csv("f/fig1.csv"), pd.read_csv("f/fig1_flips.csv")
    assert (np.searchsorted(flips["time"], trajectory["time"]) % 2 == trajectory["S_on"])[:-1].all()
    lag_1 = pd.read_csv("f/fig4.csv").query("lag == 1")
    for expected, agrees in ((lag_1["exact"], True), (0, False)):
        statistic = (((lag_1["simulated"] - expected) / lag_1["standard_error"]) ** 2).sum()
        assert (stats.chi2.sf(statistic, 4) > LEVEL) == agrees
