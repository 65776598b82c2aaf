"""Intervals of formulas, predictions, figures and reports; files in Python; and plans with conditions."""

import json
import math
import pickle
from functools import cache

import laboratory
import numpy as np
import pandas as pd
import pytest
from genes import gene
from goodness_cases import NO_CONTROL, QUICK, always_on, fitted
from judging import started
from scipy import optimize, stats

import analytic
import fim_model
import validation

COUNTS = np.random.default_rng(1).poisson(10, 400)
DROP = stats.chi2.isf(0.05, 1) / 2
DOSES = pd.DataFrame({"dose": np.repeat([10, 40, 300], 200)})
DOSES["M"] = np.random.default_rng(1).poisson(12 * DOSES["dose"] / (50 + DOSES["dose"]))


def response():
    return always_on("k * dose / (K + dose)", K=50, dose=100)


@cache
def plain():
    return validation.fit(always_on(), snapshots={"M": COUNTS}, free=["k"], starts=1)


@cache
def on_a_ridge():
    return validation.fit(always_on(), snapshots={"M": COUNTS}, free=["k", "g"], starts=1)


@cache
def by_dose():
    return validation.fit(response(), snapshots=DOSES, free=["k", "K"], starts=1)


@cache
def of_switch():
    dwells = {"state": ["on", "off"] * 100, "duration": np.random.default_rng(1).exponential([2, 8] * 100)}
    return analytic.fit(dwells=dwells, fixed=NO_CONTROL, starts=1)


def ends(table):
    return table[["low", "high"]].to_numpy()[0]


def test_on_a_ridge_only_what_the_data_fix_has_a_closed_interval():
    fit = on_a_ridge()
    low, high = plain().intervals["k"]
    assert fit.interval("k / g") == pytest.approx((low, high), rel=1e-3)
    assert fit.interval("3 - log(k / g)") == pytest.approx((3 - math.log(high), 3 - math.log(low)), rel=2e-3)
    assert fit.interval("k * g") == fit.interval("2 * k") == (0, math.inf)
    assert fit.interval("log(k)") == (-math.inf, math.inf)
    assert fit.interval("k / (1 + g)") == pytest.approx((0, high), rel=5e-3)
    assert ends(fit.predict("M")) == pytest.approx((low, high), rel=1e-3)
    assert ends(fit.predict("M", times=[1])) == pytest.approx((0, high), rel=1e-3)
    assert np.diag(fit.covariance).tolist() == [math.inf, math.inf]


def test_a_prediction_at_a_new_dose_has_the_profile_interval():
    def profile(mean):
        def misfit(log_half):
            half = math.exp(log_half)
            return -stats.poisson.logpmf(
                DOSES["M"], mean * (half + 100) / 100 * DOSES["dose"] / (half + DOSES["dose"])
            ).sum()

        return -optimize.minimize_scalar(misfit, bounds=(2, 6)).fun

    fit = by_dose()
    table = fit.predict("M", times=[None], conditions={"dose": 100})
    assert list(table) == ["time", "estimate", "low", "high"]
    exact = [
        optimize.brentq(lambda x: profile(x) - fit.log_likelihood + DROP, table["estimate"][0], end)
        for end in (5, 12)
    ]
    assert ends(table) == pytest.approx(exact, rel=5e-4)
    assert fit.interval("k * 100 / (K + 100)") == pytest.approx(exact, rel=5e-4)
    assert list(fit.predict("M", times=[2, 1], conditions={"dose": [5, 20]})["dose"]) == [5, 5, 20, 20]
    with pytest.raises(ValueError, match="differ in dose, so give it"):
        fit.predict("M")


@pytest.mark.parametrize("least", [8, 45])
def test_a_condition_is_predicted_as_its_probability_however_rare(least):
    rates = [plain().parameters["k"], *plain().intervals["k"]]
    row = plain().predict(f"M >= {least}").iloc[0]
    assert row[["estimate", "low", "high"]].tolist() == pytest.approx(
        stats.poisson.sf(least - 1, rates), rel=5e-3
    )


def test_a_prediction_may_be_negative_or_exactly_zero():
    assert ends(plain().predict("M - 12")) == pytest.approx(np.array(plain().intervals["k"]) - 12, abs=1e-3)
    assert plain().predict("M", times=0).iloc[0].tolist() == [0, 0, 0, 0]


def test_a_prediction_remembers_before_and_the_file_says_that_it_cannot(tmp_path):
    counts = np.random.default_rng(1).poisson(10 - 8 / math.e, 500)
    fit = validation.fit(
        always_on(), snapshots={"M": counts, "time": [1] * 500}, free=["k"], before={"k": 2}, **QUICK
    )
    k = fit.parameters["k"]
    row = fit.predict("M", times=[0.25]).iloc[0]
    assert row["estimate"] == pytest.approx(k + (2 - k) * math.exp(-0.25)) and row["low"] < row["estimate"]
    with pytest.warns(
        UserWarning, match="cannot hold that the cells were in the steady state until time 0, with k = 2"
    ):
        fit.save(tmp_path / "fitted.xml")


def test_a_prediction_is_for_cells_that_vary_and_for_one_label(tmp_path):
    table = {"M": np.random.default_rng(1).negative_binomial(4, 1 / 3, 600), "day": ["a", "b"] * 300}
    options = {"varies": {"k": "gamma(4, k / 4)"}, "per": {"k": "day"}, "starts": 1}
    fit = validation.fit(always_on(), snapshots=table, free=["k"], **options)
    rates = np.array([fit.parameters["k[b]"], *fit.intervals["k[b]"]])
    row = fit.predict("M >= 15", conditions={"day": "b"}).iloc[0]
    assert row[["estimate", "low", "high"]].tolist() == pytest.approx(
        stats.nbinom.sf(14, 4, 4 / (4 + rates)), rel=2e-3
    )
    with pytest.raises(ValueError, match=r"k\[c\] has no cells"):
        fit.predict("M", conditions={"day": "c"})
    with pytest.raises(ValueError, match="but not 'k'"):
        fit.interval("2 * k")
    with pytest.warns(
        UserWarning, match=r"a value for each label \(k\[a\] = .*that each cell draws k = gamma"
    ):
        fit.save(tmp_path / "fitted.xml")


def test_the_covariance_is_that_of_the_logarithms():
    fit = by_dose()
    k, half = fit.parameters.values()
    slopes = np.array([np.ones(600), -half / (half + DOSES["dose"])])
    information = slopes * (k * DOSES["dose"] / (half + DOSES["dose"])).to_numpy() @ slopes.T
    assert fit.covariance.to_numpy() == pytest.approx(np.linalg.inv(information), rel=0.03)
    assert fit.to_frame().loc["K"].tolist() == [half, *fit.intervals["K"], "identified"]


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_switch_answers_the_same_calls(is_stored):
    fit = pickle.loads(pickle.dumps(of_switch())) if is_stored else of_switch()
    assert list(fit.parameters) == list(fit.to_frame().index) == ["k4_on", "k4_off"]
    assert fit.covariance.to_numpy() == pytest.approx(np.eye(2) / 100, abs=1e-4)
    assert fit.interval("1 / k4_on") == pytest.approx(fit.answer_intervals["mean_on"], rel=1e-3)
    assert ends(fit.predict("S_on")) == pytest.approx(fit.answer_intervals["fraction_on"], rel=1e-3)
    total = sum(fit.parameters.values())
    early = fit.predict("S_on", times=[1], conditions={"start": "off"})["estimate"][0]
    assert early == pytest.approx(fit.rates["k4_off"] / total * -math.expm1(-total))
    with pytest.raises(ValueError, match="say how it starts"):
        fit.predict("S_on", times=[1])


@pytest.mark.parametrize(("made", "title"), [(by_dose, "dose = 10, steady state"), (of_switch, "Stays on")])
def test_a_fit_is_plotted_and_reported(made, title, tmp_path):
    assert made().plot().axes[0].get_title() == title
    made().report(tmp_path / "new", figures="svg")
    assert (
        json.loads((tmp_path / "new" / "fit.json").read_text())["intervals"].keys() == made().intervals.keys()
    )
    assert "<img" in (tmp_path / "new" / "report.html").read_text()
    assert {path.name for path in tmp_path.glob("new/*.svg")} == {"data.svg", "profiles.svg", "residuals.svg"}


@pytest.mark.parametrize(
    ("tables", "title"),
    [
        ({"counts": [0, 3, 5, 0], "states": [0, 1, True, None]}, "Counts"),
        (
            {
                "plating": {
                    "Start": [1, 0] * 3,
                    "time": [2, 2, 4, 4, 8, 8],
                    "percent": [70, 16, 50, 22, 41, 31],
                }
            },
            "Cultures",
        ),
        (
            {"tracks": laboratory.calls(laboratory.NO_CONTROL, 10, 60, seed=1).rename(columns=str.upper)},
            "Stays on",
        ),
    ],
)
def test_each_kind_of_the_switchs_data_is_plotted_as_python_gives_it(tables, title):
    fixed = (
        NO_CONTROL | {"k4_on": 0.2} | ({"growth_difference": 0, "impurity": 0} if "plating" in tables else {})
    )
    assert analytic.fit(**tables, fixed=fixed, starts=1).plot().axes[0].get_title().startswith(title)


def test_a_table_may_be_a_path_with_the_commands_options(tmp_path):
    file = tmp_path / "cells.csv"
    rows = [
        f"{'é' if k % 2 else 'b'};{n};{0.25 + k % 3 / 4:.2f};1".replace(".", ",")
        for k, n in enumerate(COUNTS)
    ]
    file.write_text("\n".join(["From the microscope", "group;spots;depth;n", *rows]), encoding="cp1252")
    model = {"free": ["k"], "per": {"k": "group"}, "observe": {"y": "binomial(M, depth)"}}
    from_file = validation.likelihood(
        always_on(),
        snapshots=file,
        use={"y": "spots"},
        ignore=["n"],
        where={"group": "é"},
        encoding="cp1252",
        **model,
    )
    depth = 0.25 + np.arange(400) % 3 / 4
    assert from_file({"k[é]": 20}) == pytest.approx(stats.poisson.logpmf(COUNTS, 20 * depth)[1::2].sum())
    fixed = NO_CONTROL | {"k4_on": 0, "k4_off": 1}
    del fixed["k2"]
    of_counts = analytic.fit(
        counts=str(file), column="spots", where={"group": "b"}, encoding="cp1252", fixed=fixed, starts=1
    )
    assert of_counts.rates["k2"] == pytest.approx(COUNTS[::2].mean(), rel=1e-3)
    groups = validation.fit_groups(
        "group",
        always_on(),
        snapshots=file,
        use={"M": "spots"},
        weights="n",
        ignore="depth",
        encoding="cp1252",
        free=["k"],
        **QUICK,
    )
    assert groups.fits["b"].parameters["k"] == pytest.approx(COUNTS[::2].mean(), rel=1e-3)
    with pytest.raises(ValueError, match="sheet says how to read a file"):
        fitted(always_on(), ["k"], snapshots={"M": COUNTS}, sheet="one")
    with pytest.raises(TypeError, match="'shet'"):
        fitted(always_on(), ["k"], snapshots=file, shet="one")


def test_a_gap_in_a_file_is_an_error_and_not_a_row_left_out(tmp_path):
    (tmp_path / "cells.csv").write_text("y,depth\n3,0.5\n4,\n")
    with pytest.raises(ValueError, match="row 3: depth has no value"):
        fitted(always_on(), ["k"], snapshots=tmp_path / "cells.csv", observe={"y": "binomial(M, depth)"})


@pytest.mark.parametrize("is_file", [False, True])
def test_on_and_off_are_one_and_zero(is_file, tmp_path):
    table = pd.DataFrame({"G": ["on", "OFF", "off", None, "0"], "time": "steady"})
    table.to_csv(tmp_path / "cells.csv", index=False)
    fit = fitted(gene(), ["kon"], snapshots=tmp_path / "cells.csv" if is_file else table)
    assert fit.parameters["kon"] == pytest.approx(1.5 / 3, rel=0.01)


def test_k4_can_be_freed_on_a_saved_switch(tmp_path):
    fim_model.save(fim_model.FimSwitch(k1=1, k2=1, k3_on=0, k4=0.1, state="on"), tmp_path / "switch.xml")
    fit = fitted(tmp_path / "switch.xml", ["k4"], snapshots={"time": [1] * 10, "S_on": [1] * 7 + [0] * 3})
    assert fit.parameters["k4"] == pytest.approx(-math.log(0.4) / 2, rel=0.01)
    fit.save(tmp_path / "fitted.xml")
    rates = fim_model.rates_of(fim_model.load(tmp_path / "fitted.xml"))
    assert rates["k4_on"] == rates["k4_off"] == pytest.approx(fit.parameters["k4"])


def test_a_plan_chooses_the_doses_that_theory_does():
    """For Poisson counts that saturate, half go to the top dose D, and half to K D / (3 K + 2 D)."""
    options = {"free": ["k", "K"], "observed": ["M"], "times": [None], "cells": 2000}
    plan = validation.design(response(), conditions={"dose": [0, 5, 23, 100, 1000]}, **options)
    assert plan.cells[plan.cells > 0].to_dict() == {(23, math.inf): 1000, (1000, math.inf): 1000}
    assert "1,000 in the steady state with dose = 23" in repr(plan)


def test_a_plan_shows_that_a_knockout_is_worth_measuring():
    model = always_on("k + leak", leak=2)
    options = {
        "free": ["k", "leak"],
        "observed": ["M"],
        "times": [None],
        "cells": 1000,
        "per": {"k": "strain"},
    }
    alone = validation.design(model, conditions={"strain": ["wild"]}, **options)
    both = validation.design(
        model, conditions={"strain": ["wild", "knockout"]}, fixed={"k[knockout]": 0}, **options
    )
    assert alone.not_identified == ["k[wild]", "leak"] and not both.not_identified
    assert both.errors["leak"] == pytest.approx((2 * both.cells["knockout", math.inf]) ** -0.5, rel=1e-3)


def test_a_plan_for_cells_that_vary_has_the_information_of_the_negative_binomial():
    options = {
        "varies": {"k": "gamma(4, k / 4)"},
        "observe": {"y": "binomial(M, depth)"},
        "conditions": {"depth": [0.5]},
    }
    plan = validation.design(always_on(), free=["k"], times=[None], cells=1000, **options)
    assert plan.errors["k"] == pytest.approx(math.sqrt((1 / 5 + 1 / 4) / 1000), rel=0.02)


def test_the_commands_take_the_same_options(tmp_path):
    fim_model.save(response(), tmp_path / "model.xml")
    DOSES.assign(day=["a", "b"] * 300).to_csv(tmp_path / "cells.csv", index=False)
    common = "--model model.xml --free k --free K --per k=day"
    fitting = started(
        f"fim-switch fit {common} --snapshots cells.csv --starts 1 --against k --bootstrap 0 "
        '--interval "k[a] / k[b]" '
        "--predict M --condition dose=5,20,100 --condition day=a --figures pdf --save fitted.xml --out fit",
        tmp_path,
    )
    planning = started(
        f"fim-switch design {common} --observed M --times steady --cells 900 --condition dose=10,300 "
        "--condition day=a,b --json -",
        tmp_path,
    )
    printed, warned = fitting.communicate()
    assert fitting.returncode == 0, warned
    assert "cannot hold a value for each label" in warned
    assert (
        "the same k in all cells" in printed
        and "its predicted mean (dose = 20, day = a, steady state)" in printed
    )
    written = json.loads((tmp_path / "fit" / "fit.json").read_text())
    assert written["derived"]["k[a] / k[b]"]["low"] < 1 < written["derived"]["k[a] / k[b]"]["high"]
    assert written["predicted"]["M"]["dose"] == [5, 20, 100]
    assert (tmp_path / "fit" / "predicted.pdf").read_bytes().startswith(b"%PDF")
    plan = json.loads(planning.communicate()[0])
    assert (
        plan["conditions"] == {"dose": [10, 10, 300, 300], "day": ["a", "b", "a", "b"]}
        and sum(plan["cells"]) == 900
    )
