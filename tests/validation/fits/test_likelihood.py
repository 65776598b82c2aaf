"""Any model's likelihood and gradient, against dense matrices, closed forms and the general solver."""

import pickle

import numpy as np
import pandas as pd
import pytest
from genes import VALUES, G, M, after, gene, generator, snapshots, steady, tracks
from models import network, with_event, with_rule
from scipy import integrate, linalg, special, stats

import fim_model
import validation

ROWS = pd.DataFrame({"time": [0.5, 0.5, 2, 2, 2, 7], "M": [0, 3, 1, 9, 9, 22]})


def agrees(found, expected, values, step=1e-4, tolerance=1e-4):
    """In its value, and in its gradient with central differences of what is expected."""
    assert found(values) == pytest.approx(expected(values), abs=tolerance)
    slopes = {
        name: (expected(values | {name: x * np.exp(step)}) - expected(values | {name: x * np.exp(-step)}))
        / (2 * step)
        for name, x in values.items()
    }
    assert found.gradient(values) == pytest.approx(slopes, abs=tolerance, rel=tolerance)


def test_joint_counts_with_gaps_weights_and_a_steady_state():
    rows = ROWS.assign(G=[0, 1, np.nan, 1, 0, np.nan], n=[1, 2, 0, 3, 1, 1])
    rows.loc[5, "time"] = np.inf

    def expected(values):
        return sum(
            n * np.log(after(values, t)[(m == M) & ((g == G) | np.isnan(g))].sum())
            for t, m, g, n in rows.to_numpy()
        )

    found = validation.likelihood(gene(), snapshots=rows, weights="n", free=list(VALUES))
    agrees(found, expected, VALUES)
    agrees(pickle.loads(pickle.dumps(found)), expected, VALUES | {"kr": 20.0, "kon": 0.1})
    assert found(list(VALUES.values())) == found({})


@pytest.mark.parametrize(
    ("text", "density"),
    [
        ("binomial(M, a)", lambda y, a: stats.binom.pmf(y, M, a)),
        ("poisson(a * M + 1)", lambda y, a: stats.poisson.pmf(y, a * M + 1)),
        ("normal(M + G, 1 + a * sqrt(M))", lambda y, a: stats.norm.pdf(y, M + G, 1 + a * np.sqrt(M))),
        ("lognormal(log(M + 1), a)", lambda y, a: stats.lognorm.pdf(y, a, scale=M + 1)),
    ],
)
def test_what_the_instrument_sees_under_conditions_after_a_steady_state(text, density):
    rows = pd.DataFrame({"time": [0, 1, 1, 3], "koff": [1, 1, 4, 4], "y": [1, 4, 2, 7]})

    def expected(values):
        total = 0.0
        for t, koff, y in rows.to_numpy():
            own = VALUES | values | {"koff": koff}
            total += np.log(after(own, t, steady(own | {"kon": values["basal"]})) @ density(y, values["a"]))
        return total

    values = {"kon": 2.0, "kr": 15.0, "a": 0.6, "basal": 0.2}
    options = {"observe": {"y": text}, "before": {"kon": "basal"}, "free": values}
    agrees(validation.likelihood(gene(), snapshots=rows, **options), expected, values)


@pytest.mark.parametrize("cells", [3, 40])  # with many, one matrix serves all the frames
def test_tracks_with_a_hidden_gene_and_missing_frames(cells):
    film = tracks(gene(), np.arange(1, 7) / 2, cells, seed=1).drop(index=[2, 6]).astype({"M": float})
    film.loc[9, "M"] = np.nan

    def expected(values):
        total, step = 0.0, linalg.expm(generator(**VALUES | values) / 2)
        for _, rows in film.groupby("cell"):
            p = after(VALUES, 0)
            for gap, y in zip(np.diff(rows["time"], prepend=0), rows["M"], strict=True):
                p = np.linalg.matrix_power(step, round(2 * gap)) @ p
                p = p if np.isnan(y) else p * stats.norm.pdf(y, M, values["sd"])
            total += np.log(p.sum())
        return total

    values = {"kon": 0.5, "g": 1.2, "sd": 0.7}
    options = {"free": values, "observe": {"M": "normal(M, sd)"}}
    agrees(
        validation.likelihood(gene(), tracks=film.sample(frac=1, random_state=1), **options), expected, values
    )


EACH_KIND_OF_DATA = {
    "in time": {"snapshots": ROWS},
    "steady": {"snapshots": ROWS.assign(time=np.inf)},
    "tracks": {"tracks": pd.DataFrame({"cell": [1, 1, 2, 2], "time": [1, 2, 1, 2], "M": [0, 3, 1, 2]})},
}


@pytest.mark.parametrize("data", EACH_KIND_OF_DATA.values(), ids=EACH_KIND_OF_DATA)
def test_a_rate_of_zero_can_have_a_slope(data):
    opening = [({}, {"G": 1}, "kon * (1 - G)"), ({"G": 1}, {}, "koff")]
    making = [({}, {"M": 1}, "kr * G"), ({}, {"M": 1}, "(fold - 1) * (1 - G)"), ({"M": 1}, {}, "g")]
    model = network({"G": 0, "M": 0}, VALUES | {"fold": 1}, opening + making)
    found = validation.likelihood(model, **data, free=["fold"])
    from_above = (found({"fold": np.exp(1e-6)}) - found({"fold": 1})) / 1e-6
    with pytest.warns(UserWarning, match="the derivative in fold is in doubt"):
        assert found.gradient({"fold": 1})["fold"] == pytest.approx(from_above, rel=1e-3)


def repressed_gene(share):
    """If the repressor is there for all the time, the gene never opens."""
    opening = [({}, {"G": 1}, "kon * (1 - share) * (1 - G)"), ({"G": 1}, {}, "koff")]
    making = [({}, {"M": 1}, "3 + kr * G"), ({"M": 1}, {}, "g")]
    return network({"G": 0, "M": 0}, VALUES | {"share": share}, opening + making)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("data", EACH_KIND_OF_DATA.values(), ids=EACH_KIND_OF_DATA)
def test_the_slope_of_a_rate_that_leads_to_no_state_that_is_reached_is_in_doubt(data):
    found = validation.likelihood(repressed_gene(0.5), **data, free=["share"])
    with pytest.warns(UserWarning, match="the derivative in share is in doubt: the propensity of .*step0"):
        found.gradient({"share": 1})
    lower, higher = (found({"share": 0.999 * np.exp(nudge)}) for nudge in (-1e-5, 1e-5))
    assert found.gradient({"share": 0.999})["share"] == pytest.approx((higher - lower) / 2e-5, rel=1e-3)


def test_a_start_whose_slope_is_in_doubt_is_not_taken_for_a_parameter_without_effect():
    with pytest.raises(ValueError, match="start share from another value than 1: the propensity"):
        validation.likelihood(repressed_gene(1), **EACH_KIND_OF_DATA["steady"], free=["share"])


def birth_and_death(law="b", **values):
    return network({"M": 0}, {"b": 5, "d": 1} | values, [({}, {"M": 1}, law), ({"M": 1}, {}, "d")])


def poisson(mean, rows=ROWS):
    return lambda values: sum(
        stats.poisson.logpmf(m, mean(t, **values)) for t, m in rows[["time", "M"]].to_numpy()
    )


@pytest.mark.parametrize("time", [2.0, np.inf])
def test_a_far_outlier_costs_what_it_should(time):
    rows = pd.DataFrame({"time": time, "M": [4, 5, 120]})
    found = validation.likelihood(birth_and_death(), snapshots=rows, free=["b", "d"])
    agrees(found, poisson(lambda t, b, d: b / d * -np.expm1(-d * t), rows), {"b": 5.0, "d": 1.0})


@pytest.mark.long
@pytest.mark.parametrize("speed", [1, 1e5])
def test_a_smooth_input_also_if_it_is_stiff(speed):
    def mean(t, b, w):
        return b * (speed**2 * np.sin(w * t) - speed * w * (np.cos(w * t) - np.exp(-speed * t))) / (
            speed**2 + w**2
        ) - b * np.expm1(-speed * t)

    model = birth_and_death("b * d * (1 + sin(w * t))", w=2, d=speed)
    found = validation.likelihood(model, snapshots=ROWS, free=["b", "w"])
    agrees(found, poisson(mean), {"b": 5.0, "w": 2.0}, tolerance=1e-3)


@pytest.mark.long
def test_a_smooth_input_on_a_wide_network_and_in_tracks():
    reactions = [({}, {name: 1}, "b * exp(-w * t)") for name in "ABC"]
    model = network(dict.fromkeys("ABC", 0), {"b": 2, "w": 0.5}, reactions)
    film = {"cell": [1, 1, 2, 2], "time": [1, 2, 0.5, 2], "A": [1, 3, 0, 2]}

    def expected(values):
        made = np.diff(-values["b"] / values["w"] * np.exp(-values["w"] * np.array([[0, 1, 2], [0, 0.5, 2]])))
        return stats.poisson.logpmf([[1, 2], [0, 2]], made).sum()

    agrees(
        validation.likelihood(model, tracks=film, free=["b", "w"]),
        expected,
        {"b": 2.0, "w": 0.5},
        tolerance=1e-3,
    )


def test_an_event_whose_time_and_new_rate_are_fitted():
    def mean(t, t0, high):
        return 5 * -np.expm1(-t) + (high - 5) * -np.expm1(-max(t - t0, 0))

    model = with_event(birth_and_death(t0=1, high=12), "t >= t0", {"b": "high"})
    found = validation.likelihood(model, snapshots=ROWS, free=["t0", "high"])
    agrees(found, poisson(mean), {"t0": 1.2, "high": 15.0})


def test_an_event_on_a_count_agrees_with_the_general_solver():
    model = with_event(birth_and_death(), "M >= 10", {"M": "2"})
    rows, equation = pd.DataFrame({"time": [1, 3, np.inf], "M": [2, 9, 4]}), validation.master_equation(model)

    def expected(values):
        own = equation.with_parameters(**values)
        laws = [*own.transient([1, 3], tolerance=1e-11), own.steady_state(tolerance=1e-11)]
        return sum(np.log(law.marginal("M")[m]) for law, m in zip(laws, rows["M"], strict=True))

    agrees(validation.likelihood(model, snapshots=rows, free=["b", "d"]), expected, {"b": 7.0, "d": 0.6})


@pytest.mark.long
@pytest.mark.parametrize("age", [0.3, None])
def test_dividing_cells_in_time_and_in_the_long_run(age):
    model = network({"M": 0}, {"b": 6}, [({}, {"M": 1}, "b")])
    fim_model.add_cell_cycle(model, period=1.0, partition=["M"])
    rows = pd.DataFrame({"time": [0.5, 2.25, np.inf, np.inf], "M": [2, 9, 4, 25]})

    def expected(values):
        def chance(m, b=values["b"]):
            if age is not None:
                return stats.poisson.pmf(m, b * (1 + age))
            return integrate.quad(lambda a: 2 * np.log(2) * 2**-a * stats.poisson.pmf(m, b * (1 + a)), 0, 1)[
                0
            ]

        return stats.poisson.logpmf([2, 9], values["b"] * np.array([0.5, 1])).sum() + np.log(
            chance(4) * chance(25)
        )

    agrees(validation.likelihood(model, snapshots=rows, free=["b"], age=age), expected, {"b": 7.0})


def test_a_parameter_that_is_defined_from_another_follows_it():
    found = validation.likelihood(birth_and_death("c", a=2, c="3 * a"), snapshots=ROWS, free=["a"])
    agrees(found, poisson(lambda t, a: 3 * a * -np.expm1(-t)), {"a": 2.5})


def test_the_cost_does_not_grow_with_the_cells():
    table = snapshots(gene(), [1, 2], 20_000, seed=1)
    (cells,) = validation.likelihood(gene(), snapshots=table, free=["kr"])._cells
    assert cells.size == 40_000 and len(cells.seen) == len(table.drop_duplicates())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"free": ["kn"]}, "'kn' is not a parameter. The model's parameters are kon, koff"),
        ({"free": {"kn": 1}}, "'kn' is not a parameter, and nothing in observe"),
        ({"free": ["M"]}, "'M' is a species"),
        ({"free": {"kr": 0}}, "above 0"),
        ({"free": ["kr"], "snapshots": {"time": [1, 2], "G": [0, 1]}}, "kr has no effect"),
        ({"snapshots": {"time": [1, 1], "G": [0, 2]}}, "row 1: the model cannot reach G = 2 at time 1"),
        ({"snapshots": {"time": [1, 0], "M": [0, 3]}}, "row 1: the model cannot reach M = 3 at time 0"),
        ({"snapshots": {"M": [1.5]}}, "row 0: M must be a count"),
        ({"snapshots": {"M": [1], "time": [-1]}}, "row 0: time must be"),
        ({"snapshots": {"M": [1], "kof": [1]}}, "'kof' matches nothing"),
        ({"snapshots": {"M": [1], "kon": [1]}}, "makes it a condition"),
        ({"snapshots": {"M": [1]}, "before": {"kon": 1}}, "no row has a time"),
        ({"observe": {"spots": "poisson(M)"}}, "'spots', which is not a column"),
        ({"observe": {"M": "normal(M, sd)"}}, "uses 'sd', which is not in the model"),
        ({"observe": {"M": "normal(M, sqrt(M))"}}, r"normal\(0, 0\) at M = 0"),
        ({"observe": {"M": "1 + poisson(M)"}}, "one draw with nothing around it"),
        ({"age": 0.5}, "age is for"),
        ({"fixed": {"kr": 1e6}, "max_states": 2000}, "M is growing.*max_states|M reaches.*max_states"),
        ({"snapshots": None, "tracks": {"cell": [1, 1], "time": [1, 1], "M": [1, 1]}}, "once for each cell"),
        (
            {"snapshots": None, "tracks": {"cell": [1, 1], "time": [1, 2], "M": [1, 1], "g": [1, 2]}},
            "changes during",
        ),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        validation.likelihood(gene(), **{"snapshots": ROWS, "free": ["kon"]} | options)


@pytest.mark.long
def test_a_parameter_that_moves_a_kink():
    def mean(t, b, w):
        return integrate.quad(lambda s: b * max(0, 1 - w * s) * np.exp(s - t), 0, min(t, 1 / w))[0]

    found = validation.likelihood(
        birth_and_death("b * max(0, 1 - w * t)", w=0.7), snapshots=ROWS[:5], free=["b", "w"]
    )
    agrees(found, poisson(mean, ROWS[:5]), {"b": 15.0, "w": 0.7}, tolerance=1e-3)


def test_the_variable_of_a_rule_can_be_seen():
    model = network({"M": 0, "T": 0}, {"b": 4, "d": 1}, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")])
    found = validation.likelihood(with_rule(model, "T", "M / 2"), snapshots={"T": [2, 3.5]}, free=["b"])
    assert found({}) == pytest.approx(stats.poisson.logpmf([4, 7], 4).sum())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("y", [-40.0, 90.0])
def test_a_far_outlier_in_fluorescence(y):
    found = validation.likelihood(
        birth_and_death(), snapshots={"y": [y]}, free=["b"], observe={"y": "normal(M, 0.5)"}
    )
    n = np.arange(200)
    assert found({}) == pytest.approx(
        special.logsumexp(stats.poisson.logpmf(n, 5) + stats.norm.logpdf(y, n, 0.5))
    )


def test_a_random_start_does_not_replace_the_steady_state_in_silence():
    model = with_event(birth_and_death(), "t >= 0", {"M": "poisson(3)"})
    drawn = validation.likelihood(model, snapshots=ROWS, free=["b"])
    agrees(drawn, poisson(lambda t, b: b + (3 - b) * np.exp(-t)), {"b": 5.0})
    with pytest.raises(ValueError, match="draws counts at random at time 0"):
        validation.likelihood(model, snapshots=ROWS, free=["b"], before={"b": 1})


def test_a_far_mode_that_takes_over_at_other_values():
    def expected(b):
        n = np.arange(1500)
        logs = np.append(0, np.cumsum(np.log((2 + b * n**4 / (n**4 + 150.0**4)) / (n + 1))))
        return logs[2] - special.logsumexp(logs)

    model = birth_and_death("2 + b * M**4 / (M**4 + 150**4)")
    found = validation.likelihood(model, snapshots={"M": [2]}, free={"b": 280})
    assert expected(900) < -100 and [found([b]) for b in (280, 900)] == pytest.approx(
        [expected(280), expected(900)]
    )
