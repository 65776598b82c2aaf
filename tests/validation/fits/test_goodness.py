"""The test of goodness: what it sees, what it lets pass, and how it says where."""

import goodness_cases as cases
import numpy as np
import pandas as pd
import pytest
from genes import gene, snapshots, tracks
from oracles import LEVEL
from private_fits import fit_plots
from scipy import stats

import analytic


def the_test(fit):
    (test,) = fit.goodness.values()
    return test


def by_name(experiments):
    return pytest.mark.parametrize("case", experiments, ids=lambda case: case.__name__)


@by_name(cases.RIGHT)
def test_a_right_model_passes(case):
    assert the_test(case(seed=1)).p_value > LEVEL


@by_name([*cases.WRONG, cases.doublets, cases.short_stays_are_missed])
def test_a_misfit_is_seen_and_placed_in_words(case):
    fit = case(seed=1)
    test = the_test(fit)
    assert test.poor and fit.finding == "poor fit"
    assert " expected " in test.where and test.where in repr(fit).splitlines()[1]


@pytest.mark.long
@by_name([cases.few_cells, cases.rare_on_cells, cases.switch_rare_on_cells, cases.switch_rounded_dwells])
def test_a_right_model_is_seldom_called_poor(case):
    poor = sum(the_test(case(seed)).poor for seed in range(100))
    assert poor <= stats.binom.isf(LEVEL, 100, 0.01)


def test_the_place_has_the_cells_that_the_exact_solution_expects_there():
    fit = cases.switch_unlike_on_cells(seed=1)
    expected, words = the_test(fit).where.split(" cells expected with ")
    assert words.endswith(" molecules, and none seen")
    low, high = map(int, words.split(" molecules")[0].split(" to "))
    assert 10_000 * fit.switch.steady_state().p[low : high + 1].sum() == pytest.approx(int(expected), abs=0.5)


def test_a_rare_group_is_drawn_on_a_logarithmic_axis_and_a_common_one_is_not():
    rare = cases.unlike_on_cells(seed=1)
    (ax,) = fit_plots.misfit_figure(rare.goodness).axes
    assert ax.get_xscale() == "symlog" and "with 0 molecules of R1" in [
        x.get_text() for x in ax.get_yticklabels()
    ]
    assert fit_plots.prediction_figure(rare.predictions).axes[0].get_yscale() == "symlog"
    common = cases.missed_molecules(seed=1)
    assert fit_plots.prediction_figure(common.predictions).axes[0].get_yscale() == "linear"
    assert fit_plots.misfit_figure(common.goodness) is None


def test_opposite_errors_at_two_times_do_not_cancel():
    counts = np.random.default_rng(1).poisson(np.repeat([9, 11], 500))
    apart = cases.fitted(cases.always_on(), ["k"], snapshots={"time": np.repeat([20, 30], 500), "M": counts})
    assert the_test(apart).p_value < LEVEL and "(t = " in the_test(apart).where


@pytest.mark.parametrize("kind", ["snapshots", "tracks"])
def test_the_order_of_rows_and_columns_does_not_matter(kind):
    if kind == "snapshots":
        table = snapshots(gene(), [1, 5], 300, seed=1, species=("G", "M"))
    else:
        table = tracks(gene(), np.arange(1, 11) / 2, 30, seed=1)
    table = table.assign(koff=np.where(table.index < len(table) / 2, 1.5, 3), g=1)
    shuffled = table.sample(frac=1, random_state=1).iloc[:, ::-1]
    first, second = (the_test(cases.fitted(gene(), ["kr"], **{kind: rows})) for rows in (table, shuffled))
    assert first.labels == second.labels and first.where == second.where
    assert first.residuals == pytest.approx(second.residuals, abs=1e-2)


def test_rounding_is_allowed_for_but_wrong_noise_is_not():
    rng = np.random.default_rng(1)
    glow = {"glow": rng.normal(1000 + 20 * rng.poisson(10, 5000), 15).round(-1)}
    for noise in (15, 50):
        observe = {"glow": f"normal(1000 + 20 * M, {noise})"}
        fit = cases.fitted(cases.always_on(), ["k"], snapshots=glow, observe=observe)
        assert (the_test(fit).p_value > LEVEL) == (noise == 15)


@pytest.mark.parametrize(("cells", "finding"), [(10_000, "nothing is left to test"), (10, "too few")])
def test_many_cells_are_never_too_few(cells, finding):
    on = pd.Series(np.arange(cells) % 3 == 0).astype(int)
    fit = cases.fitted(gene(), ["kon"], snapshots={"G": on})
    assert fit.finding.startswith(finding) and finding in repr(fit)
    assert ("too few" in repr(fit)) == (cells == 10)


def test_a_switch_with_ten_thousand_cells_nearly_all_empty_is_tested():
    counts = np.append(np.zeros(9990, int), np.full(10, 60))
    fit = analytic.fit(counts=counts, fixed=cases.RARELY_ON | {"k3_off": 0, "k4_off": 0.0005})
    assert the_test(fit).poor and "too few" not in repr(fit)
