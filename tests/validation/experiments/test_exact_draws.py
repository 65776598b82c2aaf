"""The exact side, the direct method and the simulator give an event's draws one meaning."""

import numpy as np
import pytest
from models import network, with_event
from oracles import LEVEL, chi_square
from private_cli import DirectMethod, Unsolvable, exact_process
from scipy import stats

from fim_model import simulate
from validation import likelihood, master_equation

SIZE = 20_000
N = np.arange(150)
# The count before the event.
BEFORE = stats.poisson.pmf(N, 3)


def drawing(formula):
    model = network({"M": 0}, {"k": 3.0, "c": 0.3}, [({}, {"M": 1}, "k")])
    return with_event(model, "t >= 1", {"M": formula})


def poisson(mean):
    return stats.poisson.pmf(N, mean)


def between(chances, low, high):
    kept = np.where((low <= N) & (high >= N), chances, 0)
    return kept / kept.sum()


def mixed(given):
    """``given`` has the distribution after the event for each count before it."""
    return sum(BEFORE[m] * given(m) for m in range(40))


LAWS = {
    "piecewise(binomial(M - 1, 0.5), M > 0, 0)": mixed(lambda m: stats.binom.pmf(N, max(m - 1, 0), 0.5)),
    "binomial(M / c * c * 0.7 / 0.7, 0.5)": poisson(1.5),
    "binomial(M, 1) + binomial(M, 0) + binomial(0, c) + poisson(0)": BEFORE,
    "poisson(2) if M < 3 else binomial(M - 3, c)": mixed(
        lambda m: poisson(2) if m < 3 else stats.binom.pmf(N, m - 3, 0.3)
    ),
    "poisson(2) if bernoulli(c) else poisson(9)": 0.3 * poisson(2) + 0.7 * poisson(9),
    "poisson(-1) if M < 0 else M": BEFORE,
    "binomial(M, 0.5) + poisson(2) + poisson(4)": poisson(7.5),
    "binomial(M, 0.5) + binomial(M, 0.5)": mixed(lambda m: stats.binom.pmf(N, 2 * m, 0.5)),
    "binomial(binomial(M + poisson(5), 0.5), c)": poisson(1.2),
    "poisson(poisson(3) / 2)": mixed(lambda m: poisson(m / 2)),
    "max(poisson(2), poisson(4))": np.diff(poisson(2).cumsum() * poisson(4).cumsum(), prepend=0),
    "poisson(2, 1, inf)": between(poisson(2), 1, np.inf),
    "poisson(2, 6.5, 9)": between(poisson(2), 7, 9),
    "binomial(20, c, -inf, M)": mixed(lambda m: between(stats.binom.pmf(N, 20, 0.3), 0, m)),
}


@pytest.mark.parametrize("formula", LAWS)
def test_each_way_of_drawing_gives_the_closed_form(formula):
    model, law = drawing(formula), LAWS[formula]
    exact = master_equation(model).transient(1).marginal("M")
    assert np.pad(exact, (0, N.size))[: N.size] == pytest.approx(law, abs=1e-10)

    direct = DirectMethod.of(exact_process(model), 1).runs(np.ones(1), SIZE, np.random.default_rng(1))
    simulated = simulate(model, times=[1], trajectories=SIZE, seed=1)["M"].values
    for counts in (direct.ravel().astype(int), simulated.ravel()):
        assert chi_square(counts, law) > LEVEL
        assert chi_square(counts, 0.7 * law + 0.3 * np.roll(law, 1)) < LEVEL


@pytest.mark.parametrize("formula", [formula for formula in LAWS if "M -" in formula or "M)" in formula])
def test_a_likelihood_follows_the_draws(formula):
    counts = [1, 2, 2, 5]
    of = likelihood(drawing(formula), snapshots={"time": [1] * 4, "M": counts}, free=["k"])
    assert of({}) == pytest.approx(np.log(LAWS[formula][counts]).sum(), rel=1e-6)


def test_bounds_far_in_a_tail_keep_their_precision():
    exact = master_equation(drawing("poisson(2, 70, inf)")).transient(1).marginal("M")
    assert exact[70:75] == pytest.approx(between(poisson(2), 70, np.inf)[70:75], rel=1e-9)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("binomial(M - 1, 0.5)", r"binomial\(-1, 0.5\) has an argument that it cannot have"),
        ("binomial(M / 2, 0.5)", r"binomial\(1.5, 0.5\)"),
        ("binomial(4, 1 + 3e-16)", r"binomial\(4, 1.0000000000000002\)"),
        ("bernoulli(M / 2)", r"bernoulli\(1.5\)"),
        ("poisson(1 / M)", r"poisson\(inf\)"),
        ("bernoulli(c) + binomial(poisson(M - 1), c)", r"poisson\(-1\)"),
        ("poisson(-1) if M > 4 else bernoulli(c)", r"poisson\(-1\)"),
        ("poisson(2, 5, 4)", r"poisson\(2, 5, 4\) .* bounds that leave it next to no chance"),
        ("binomial(3, 0, 1, 3)", r"binomial\(3, 0, 1, 3\) .* bounds"),
    ],
)
def test_a_draw_with_no_distribution_is_named(formula, words):
    with pytest.raises(Unsolvable, match=f"the event at time 1 cannot draw M: {words}"):
        master_equation(drawing(formula)).transient(1)
    with pytest.raises(ValueError, match="cannot draw M at time 1"):
        simulate(drawing(formula), times=[1], trajectories=200, seed=1)


@pytest.mark.parametrize(("formula", "value"), [("bernoulli(c) / 2", "0.5"), ("bernoulli(c) - 1", "-1")])
def test_a_drawn_value_that_is_no_count_is_refused(formula, value):
    with pytest.raises(Unsolvable, match=f"sets is {value}, which is not a count"):
        master_equation(drawing(formula)).transient(1)


def test_a_continuous_draw_is_refused_by_name_wherever_it_stands():
    with pytest.raises(ValueError, match="the random draw gamma, which the exact solution does not take"):
        master_equation(drawing("bernoulli(c) + poisson(gamma(2, 3))"))
