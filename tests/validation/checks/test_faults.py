"""Each family of checks catches the kind of fault that it is for, and passes the simulator without it."""

import pytest
import simulators
from judging import failed, report_on
from oracles import NAMES, PEAKED, TWO_WAY, rates

HIGH = rates(1, 3000, 1e-4, 0, 0.5, 0.5)


@pytest.mark.parametrize(("grid", "size"), [("quick", 4000), ("fig1", 1000), ("rare", 1000), ([HIGH], 200)])
def test_a_correct_simulator_passes(grid, size):
    assert report_on(simulators.direct, grid, size).passed


@pytest.mark.parametrize(
    ("fault", "grid", "size", "check"),
    [
        ("zero_at_inner_times", "peaked", 500, "step_times"),
        ("one_time_slightly_high", "peaked", 2000, "step_times"),
        ("count_one_step_late", "peaked", 500, "step_distribution"),
        ("counts_shuffled_within_states", "peaked", 500, "step_memory"),
        pytest.param("counts_shuffled_within_states", [HIGH], 200, "rates", marks=pytest.mark.long),
        ("each_has_its_own_rate", "fig1", 500, "step_memory"),
        ("rare_outliers", "peaked", 2000, "step_tails"),
        ("count_capped", "fig1", 4000, "step_tails"),
        ("uniforms_of_15_bits", "rare", 1000, "rates"),
        ("one_event_late", "peaked", 2000, "frame_dwell_on"),
        ("fixed_waits", "peaked", 2000, "frame_dwell_off"),
        ("a_few_repeats", "two-way", 2000, "repeats"),
        ("mirrored_pairs", "two-way", 5000, "independence"),
        ("constant_seed", "two-way", 500, "seeds"),
    ],
)
def test_fault_is_caught_and_not_put_down_to_a_rate(fault, grid, size, check):
    report = report_on(simulators.FAULTS[fault], grid, size)
    assert check in failed(report)
    assert not report.passed
    # Coarse uniforms really do make a rare reaction's rate wrong.
    assert "no single rate or clock error explains it" in str(report) or fault == "uniforms_of_15_bits"


def test_a_seed_that_does_not_repeat_is_only_noted():
    report = report_on(simulators.unseeded, "two-way", 500)
    assert report.passed
    assert "same seed does not give the same" in report.table.set_index("check").loc["seeds", "note"]
    assert "same seed does not give the same" in str(report)


def test_paths_that_repeat_by_chance_are_no_fault():
    report = report_on(simulators.direct, [rates(1, 0.01, 0, 0, 0.02, 1e-6)], 20_000)
    assert not failed(report)


@pytest.mark.parametrize(
    ("rate", "factor"),
    [("k1", 0.5), ("k2", 1.05), ("k2", 0.1), ("k3_on", 2), ("k3_off", 0.8), ("k4_off", 5), ("clock", 1.05)],
)
def test_the_wrong_rate_is_named_and_measured(rate, factor):
    report = report_on(simulators.wrong_rate(rate, factor), "quick", 3000)
    assert list(report.apparent_rates) == ["solver", "rate", "ratio", "low", "high"]
    apparent = report.apparent_rates.set_index("rate")
    assert list(apparent.index) == [*NAMES, "clock"]
    ratio, low, high = apparent.loc[rate, ["ratio", "low", "high"]]
    # Twice the 95% interval is 3.9 standard errors, which is the tests' level.
    assert abs(ratio - factor) < high - low < abs(ratio - 1)
    assert f"best explained by {'the clock' if rate == 'clock' else rate} at" in str(report)


def test_an_error_too_small_for_any_rate_set_shows_over_the_grid():
    report = report_on(simulators.wrong_rate("k4_off", 1.07), [PEAKED] * 16, 1000)
    assert "rates_over_grid" in failed(report)
    assert (report.table["verdict"] == "fail").sum() < 4
    assert report.table[list(NAMES)].notna().all().all()


def test_headline_claims_only_what_was_shown():
    tiny = report_on(simulators.direct, [PEAKED], 30)
    assert str(tiny).startswith("inconclusive")
    assert not tiny.passed
    assert not report_on(simulators.wrong_rate("k2", 1.2), "quick", 100).passed
    assert "because always 0: k3_off" in str(report_on(simulators.direct, [PEAKED], 1000))
    assert "every rate right to within" in str(report_on(simulators.direct, [TWO_WAY], 10_000))
    vague = str(report_on(simulators.direct, [PEAKED | {"k4_on": 1e-6}], 1000))
    assert "too little data to test k4_on" in vague
    assert "every rate" not in vague
