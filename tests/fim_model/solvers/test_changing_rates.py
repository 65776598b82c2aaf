"""Propensities that depend on time, and the bounds that make thinning them exact."""

import math

import numba
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from models import network, with_event, with_rule
from oracles import LEVEL, chi_square
from private_solvers import TIME, evaluate, interpreter
from scipy import integrate, special, stats
from trees import grown

from fim_model import simulate

MANY = {"number_of_trajectories": 20_000, "seed": 1}


def model_of(law, reactants, products, start):
    return network({"A": start, "B": 2}, {}, [(reactants, products, law)])


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("t", 4.5),
        ("B * (1 + sin(5 * t))", 6 + 2 * (1 - math.cos(15)) / 5),
        ("1e6 * exp(-(1e6 * (t - 1.7))^2)", math.sqrt(math.pi)),
        ("piecewise(4, lt(t, 1), 0, lt(t, 2.5), 6)", 7),
        ("floor(2 * t)", 7.5),
        ("piecewise(0, lt(t, B), sqrt(t - B)) * 9", 6),
        ("1 / (1 + exp(4000 * (1 - t))) + t^B / 9", 3),
        ("exp(-B * t) / (t + 0.1)", math.exp(0.2) * (special.exp1(0.2) - special.exp1(6.2))),
    ],
)
def test_births_are_poisson_with_the_integral_of_the_rate(law, mean):
    counts = simulate(model_of(law, {}, {"A": 1}, 0), times=[3], **MANY)["A"][:, 0].to_numpy()
    assert chi_square(counts, stats.poisson(mean).pmf(range(50))) > LEVEL
    assert chi_square(counts, stats.poisson(1.05 * mean).pmf(range(50))) < LEVEL


def test_deaths_are_binomial():
    counts = simulate(model_of("A * t^2 / 9", {"A": 1}, {}, 12), times=[3], **MANY)["A"][:, 0].to_numpy()
    assert chi_square(counts, stats.binom(12, math.exp(-1)).pmf(range(13))) > LEVEL
    assert chi_square(counts, stats.binom(12, math.exp(-1.05)).pmf(range(13))) < LEVEL


def test_a_law_that_mixes_time_and_counts_follows_the_master_equation():
    counts = simulate(model_of("3 + 3 * cos(t * A)", {}, {"A": 1}, 0), times=[2], **MANY)["A"][
        :, 0
    ].to_numpy()

    def solved(speed):
        def flow(t, p):
            leaving = (3 + 3 * np.cos(speed * t * np.arange(40))) * p
            return np.append(0, leaving[:-1]) - leaving

        return integrate.solve_ivp(flow, (0, 2), np.eye(40)[0], rtol=1e-9, atol=1e-12).y[:, -1].clip(0)

    assert chi_square(counts, solved(1)) > LEVEL
    assert chi_square(counts, solved(1.1)) < LEVEL


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("1 - t", "is negative"),
        ("sqrt(1 - t)", "is NaN"),
        ("1 / t", "is infinite"),
        ("2 * (t < 1)", "use lt"),
    ],
)
def test_a_rate_that_goes_wrong_is_named(law, message):
    with pytest.raises(ValueError, match=f"'step0' .*{message}"):
        simulate(model_of(law, {}, {"A": 1}, 0), times=[3], number_of_trajectories=100, seed=1)


@pytest.mark.parametrize("size", [1, 100])
def test_comparisons_of_counts_need_no_timeline(size):
    model = model_of("0", {}, {"A": 1}, 0)
    model.listOfReactions[
        "step0"
    ].propensity_function = "500 * (A < 3 or A != 7 and not A > 9 if B == 2 else 0)"
    assert (simulate(model, times=[3], number_of_trajectories=size, seed=1, threads=1)["A"] == 7).all()


@numba.njit(error_model="numpy")
def measured(program, times):
    return interpreter.bounds(program, 0, times[0], times[-1]), [
        interpreter.value(program, 0, t) for t in times
    ]


@pytest.mark.long
@settings(max_examples=400)
@given(
    st.recursive(st.sampled_from([TIME, ("-", TIME, 2.0), 0.0, 2.0, 3.0, -1.0, 0.5]), grown, max_leaves=6),
    st.sampled_from([0, 0.3, 1, 1.9, 2, 4.5]),
    st.sampled_from([1e-9, 0.1, 1, 7]),
)
def test_bounds_hold_every_value(tree, start, width):
    assembler, times = interpreter.Assembler([], {}), np.linspace(start, start + width, 41)
    assembler.add(tree)
    (low, high), values = measured(assembler.program(), times)
    assert math.isnan(low) or all(low <= x <= high for x in values)
    np.testing.assert_allclose(values[7], evaluate(tree, {TIME: times[7]}), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("round(2.5) + 10 * round(-2.5) + 100 * round(0.49)", -27),
        ("asin(0.5) + arccos(0.5) + atan(1)", 0.75 * math.pi),
        ("asinh(0.75) + arccosh(1.25) + atanh(0.6)", 3 * math.log(2)),
        ("sec(pi / 3) + cot(pi / 4) + arcsec(2)", 3 + math.pi / 3),
    ],
)
def test_rounding_and_inverse_functions_in_an_event(formula, expected):
    model = with_event(network({"A": 0}, {"x": 0}, []), "t >= 1", {"x": formula})
    assert simulate(with_rule(model, "y", "x"), times=[2])["y"].item() == pytest.approx(expected)


@pytest.mark.parametrize("size", [1, 2000])
def test_rounding_and_inverse_functions_in_a_propensity(size):
    model = model_of("1e4 * round(atan(5 - A) / asin(B / 2))", {}, {"A": 1}, 0)
    assert (simulate(model, times=[3], number_of_trajectories=size, seed=1)["A"] == 5).all()
