"""Trajectories made elsewhere."""

import functools

import gillespy2
import numpy as np
import pandas as pd
import pytest
import simulators
from judging import failed
from models import hand_drawn
from oracles import LEVEL, PEAKED, TWO_WAY

import analytic
import fim_model
import validation

EVEN = np.linspace(0, 10, 21)


def table(times, size=1, n=0, seed=1, simulate=simulators.direct):
    output = simulate(TWO_WAY, "on", n, np.asarray(times) - times[0], size, seed)
    columns = {name: values.ravel() for name, values in output.items()}
    return pd.DataFrame(
        {"trajectory": np.arange(size).repeat(len(times)), "time": np.tile(times, size), **columns}
    )


@functools.cache
def events(size, end, seed=1, k2=5, k4=0.1, end_row=True):
    """A row for each event, as a hand-written direct method saves them."""
    rng, rows = np.random.default_rng(seed), []
    for trajectory in range(size):
        t, n, on = 0.0, 0, 1
        while t < end:
            rows.append((trajectory, t, n, on))
            total = n + k2 * on + n + k4
            t, u = t + rng.exponential(1 / total), rng.random() * total
            n, on = (n - 1, on) if u < n else (n + 1, on) if u < n + k2 * on else (n, 1 - on)
        rows += [(trajectory, end, *rows[-1][2:])] * end_row
    return pd.DataFrame(rows, columns=["trajectory", "time", "R1", "S_on"])


def check(given, rates=TWO_WAY, **options):
    return validation.check(given, rates, alpha=LEVEL, **options)


DESIGNS = {
    "one long run": lambda: table(np.arange(40_001) * 0.3).drop(columns="trajectory"),
    "any start, late": lambda: pd.concat(
        table(EVEN + n, 100, n, seed=n).eval(f"trajectory = trajectory + 100 * {n}") for n in range(0, 60, 3)
    ),
    "ragged": lambda: table(EVEN, 3000).query("time <= trajectory % 11"),
    "logarithmic": lambda: table(np.geomspace(0.01, 30, 25), 1500),
    "random times": lambda: table(np.cumsum(np.random.default_rng(1).exponential(0.3, 40_000))),
    "rounded times": lambda: table(np.arange(3000) / 3, 10).round({"time": 2}),
    "every event": lambda: events(300, 40),
}


@pytest.mark.long
@pytest.mark.parametrize("design", DESIGNS)
def test_right_rates_pass_and_a_wrong_one_is_named(design):
    given = DESIGNS[design]()
    assert check(given).passed
    assert "best explained by k2 at 0.8" in str(check(given, TWO_WAY | {"k2": 5 / 0.85}))


@pytest.mark.parametrize("seed", range(4))
def test_25000_events_show_an_error_of_a_tenth(seed):
    given = events(1, 30_000, seed, k2=5.5).head(25_000)
    assert len(given) == 25_000
    report = validation.check(given, TWO_WAY)
    assert "best explained by k2 at 1." in str(report)
    # The score of k2 is the number of births, less k2 times the time spent on.
    births = (given["R1"].diff() == 1).sum()
    on_time = (given["time"].diff() * given["S_on"].shift()).sum()
    ratio = report.apparent_rates.set_index("rate").loc["k2", "ratio"]
    assert ratio == pytest.approx(births / (5 * on_time), rel=1e-9)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda given: given,
        lambda given: given.assign(time=given["time"].round(1)),
        lambda given: pd.concat([given, given.assign(time=given["time"].shift(-1)).dropna()]).sort_index(
            kind="stable"
        ),
    ],
    ids=["as it is", "rounded times", "a row before each event"],
)
def test_a_right_path_passes_however_it_is_written(spoil):
    report = check(spoil(events(1, 20_000)))
    assert report.passed and "exact path" in report.notes[1]


def test_runs_that_end_at_their_last_event_raise_no_alarm():
    """Taken whole, each run has one event too many for its time: 4% here."""
    given, flipping = events(1500, 6, k4=2, end_row=False), TWO_WAY | {"k4_on": 2, "k4_off": 2}
    assert check(given, flipping).passed
    as_if_ended = pd.concat([given, given.groupby("trajectory").tail(1).eval("time = time + 1e-9")])
    assert "rates" in failed(check(as_if_ended, flipping))


def test_events_of_other_reactions_do_not_hide_the_path():
    given = events(1, 10_000)
    others = pd.DataFrame({"time": np.random.default_rng(2).uniform(0, 10_000, 30_000)})
    report = check(pd.concat([given, others]).sort_values("time").ffill())
    assert report.passed and "exact path" in report.notes[1]


def test_an_impossible_event_fails_and_missing_events_are_said_to_weaken_the_test():
    given = events(1, 5000)
    report = check(given, TWO_WAY | {"k4_off": 0})
    assert (
        "the change S_on +1, S_off -1 where the rate of that is zero"
        in report.table.set_index("check").loc["rates", "note"]
    )
    assert "weaker test" in check(given.drop(index=range(100, 4000, 200))).notes[1]


def test_every_container_gives_the_same_report(tmp_path):
    xarray = pytest.importorskip("xarray")
    model = fim_model.FimSwitch(**TWO_WAY)
    results = model.run(solver=fim_model.NumbaSSASolver, times=EVEN, number_of_trajectories=150, seed=1)
    frame = pd.concat(
        pd.DataFrame(run.data).assign(trajectory=f"cell {i:03}") for i, run in enumerate(results)
    )
    indexed = frame.set_index(["trajectory", "time"])
    frame.astype({"S_on": bool}).drop(columns="S_off").rename(columns=str.upper).to_csv(
        tmp_path / "t.csv", sep=";", decimal=",", index=False
    )
    expected = check(results).table.drop(columns="solver")
    for given in (
        frame.sort_values("time", kind="stable"),
        indexed,
        xarray.Dataset.from_dataframe(indexed).transpose(),
        tmp_path / "t.csv",
    ):
        pd.testing.assert_frame_equal(check(given).table.drop(columns="solver"), expected)


def test_data_made_with_the_checks_own_seed_raise_no_alarm():
    exact = analytic.Switch(**TWO_WAY).transient(1, state="on").sample(20_000, seed=1)
    ends = pd.DataFrame(exact).assign(time=1).reset_index(names="trajectory")
    assert check(pd.concat([ends.assign(time=0, R1=0, S_on=1, S_off=0), ends]), seed=1).passed


def test_species_are_found_by_their_roles():
    model = hand_drawn()
    results = model.run(solver=fim_model.NumbaSSASolver, times=EVEN, number_of_trajectories=300, seed=1)
    assert check(results, PEAKED).passed
    assert check(pd.DataFrame(results[0].data), model).notes == ["Checked 20 steps of one trajectory."]


def test_faults_that_are_not_rates():
    assert "step_memory" in failed(check(table(EVEN, 500, simulate=simulators.counts_shuffled_within_states)))
    once = table(EVEN, 500)
    assert "repeats" in failed(check(pd.concat([once, once.eval("trajectory = trajectory + 500")])))
    once.loc[7, "R1"] = np.nan
    assert "invariants" in failed(check(once))
    late = check(table(EVEN, 500, simulate=simulators.one_event_late), approximate=True)
    assert str(late).startswith("biased")


@pytest.mark.long
def test_a_single_precision_clock_shows_in_one_long_run():
    times = np.append(0, 1e7 + np.arange(20_000) * 0.5)
    assert not check(table(times, simulate=simulators.single_precision_clock)).passed


def test_too_little_is_inconclusive_and_a_report_is_stored_whole(tmp_path):
    report = check(table(EVEN, 3))
    assert str(report).startswith("inconclusive")
    assert not report.passed
    report.save(tmp_path)
    again = validation.load_report(tmp_path)
    pd.testing.assert_frame_equal(again.apparent_rates, report.apparent_rates)
    assert str(again) == str(report)
    with pytest.raises(ValueError, match="different settings"):
        check(table(EVEN, 3, seed=2)).save(tmp_path)


def test_a_whole_number_may_have_any_numeric_type():
    given = table(EVEN, 3)
    pd.testing.assert_frame_equal(check(given, seed=2.0).table, check(given, seed=np.int64(2)).table)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (table(EVEN, 2).drop(columns="R1"), "no column 'R1'; it has trajectory, time, S_on"),
        (table(EVEN, 2).drop(columns="trajectory"), "row 21: the time goes back"),
        (table(EVEN, 9).assign(trajectory=0), "two different states at the time"),
        (table(EVEN, 2).assign(R1="many"), "row 0, column R1: 'many' is not a number"),
        (table(EVEN, 2).query("time == 10"), "only one time"),
        (table(EVEN, 2).assign(R1=10**7), "up to 100,000"),
        (pd.DataFrame({"time": [1], "state": ["on"], "R1": [0]}), "record of flips"),
        (gillespy2.Results([gillespy2.Trajectory({"time": EVEN}, None, "SSACSolver", 33)]), "timed out"),
        ([1, 2], "not list"),
    ],
    ids=range(9),
)
def test_bad_input(given, message):
    with pytest.raises(ValueError, match=message):
        check(given)
