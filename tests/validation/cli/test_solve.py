import json
import math

import pandas as pd
import pytest
from models import network, switch, with_reporter
from oracles import TWO_WAY

import analytic
import fim_model

RATES = "--k1 1 --k2 5 --k3-on 1 --k4 0.1"


def test_any_model_at_a_time_in_the_long_run_and_until_a_condition(run, tmp_path):
    model = network({"A": 0}, {"k": 3.0, "g": 1.0}, [({}, {"A": 1}, "k"), ({"A": 1}, {}, "g")])
    fim_model.save(model, tmp_path / "a.xml")
    assert "A                   3             1.73205             0 to 7" in run(
        "solve --model a.xml --plot a.png"
    )
    run("solve --model a.xml --t 1 --csv a.csv --json a.json")
    mean = 3 * -math.expm1(-1)
    assert pd.read_csv("a.csv")["p(A)"][0] == pytest.approx(math.exp(-mean))
    assert json.loads((tmp_path / "a.json").read_text())["counts"]["moments"]["A"]["mean"] == pytest.approx(
        mean
    )
    passage = json.loads(run("solve --model a.xml --until 'A >= k - 2' --t 1 --json - --plot b.png"))[
        "passage"
    ]
    assert (passage["mean"], passage["by_time"]) == pytest.approx((1 / 3, -math.expm1(-3)))
    assert "but not 'B'" in run("solve --model a.xml --until 'B > 1'", status=2)
    assert "not plain arithmetic" in run("solve --model a.xml --until 'A.real > 1'", status=2)


def test_a_switch_with_a_reporter_keeps_its_summary_and_table(run, tmp_path):
    fim_model.save(model := with_reporter(switch(TWO_WAY)), tmp_path / "a.mdl")
    result = json.loads(run("solve --model a.mdl --json - --csv a.csv"))
    assert result["counts"]["moments"]["F"]["mean"] == pytest.approx(6 * result["fraction_on"])
    table = pd.read_csv("a.csv")
    assert table["p(R1)"].to_numpy() == pytest.approx(table["p"], abs=1e-8)
    model.delete_reaction("lose_F")
    fim_model.save(model, tmp_path / "b.mdl")
    assert "That is the switch alone" in (printed := run("solve --model b.mdl"))
    assert "F is growing" in printed


def test_the_plain_switch_takes_its_own_route_and_two_copies_the_other(run, monkeypatch):
    two = json.loads(run(f"solve {RATES} --copies 2 --json -"))
    assert len(two["counts"]["marginals"]["S_on"]) == 3
    general = json.loads(run(f"solve {RATES} --state on --t 2 --tolerance 1e-9 --json -"))["counts"][
        "moments"
    ]
    monkeypatch.setattr(analytic, "MasterEquation", None)
    own = json.loads(run(f"solve {RATES} --state on --t 2 --json -"))["counts"]["moments"]
    for name, moments in general.items():
        assert own[name] == pytest.approx(moments)
    assert "need --t or --until" in run(f"solve {RATES} --state on", status=2)


def test_sensitivities_are_ranked_and_what_has_none_is_named(run, tmp_path):
    reactions = [({}, {"A": 1}, "made * made * lt(A, most) + none"), ({"A": 1}, {}, "lost * A")]
    model = network({"A": 0}, {"lost": 2.0, "made": 3.0, "most": 20.0, "none": 0.0}, reactions)
    fim_model.save(model, tmp_path / "m.json")
    out = run("solve --model m.json --t 3 --sensitivities --json s.json --csv s.csv --plot s.png")
    assert out.index("made") < out.index("lost") and (tmp_path / "s.png").stat().st_size
    assert "no derivative in most" in out and "none is 0" in out
    found = json.loads((tmp_path / "s.json").read_text())["sensitivities"]
    assert found["relative"]["A"] == pytest.approx({"made": 2, "lost": 6 / math.expm1(6) - 1}, rel=1e-4)
    assert list(pd.read_csv(tmp_path / "s.csv")["parameter"]) == ["lost", "made"]
    assert "cannot be given with --until" in run("solve --model m.json --until A>3 --sensitivities", status=2)


def test_cells_that_divide_need_an_age(run, tmp_path):
    fim_model.add_cell_cycle(model := network({"A": 0}, {"b": 10.0}, [({}, {"A": 1}, "b")]), 2.0, ["A"])
    fim_model.save(model, tmp_path / "m.xml")
    assert "give an age" in run("solve --model m.xml", status=2)
    for age, mean in (("0.5", 25), ("lineage", 30)):
        found = json.loads(run(f"solve --model m.xml --age {age} --json -"))["counts"]
        assert found["moments"]["A"]["mean"] == pytest.approx(mean)
