"""Mean waits that rest on a rare branch, against sums in high precision; and errors that cover rounding."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from networks import distance, equation
from private_fits import through_events
from sbml_files import SAVED
from scipy import stats

import validation

pytestmark = pytest.mark.filterwarnings("error")


def escape(volume, start=2, **options):
    """Nearly every cell dies out at once. A very few reach a second mode, and stay there very long."""
    up, down = f"5*A*(A-1)/{volume}", f"A + 8*A*(A-1)*(A-2)/(3*{volume}**2)"
    return equation({"A": start}, ({"A": 1}, up), ({"A": -1}, down), **options).first_passage(
        lambda x: x["A"] == 0
    )


def exact_escape(volume, start=2):
    """The time to step down from each count, summed from far above."""
    step, total = mpmath.mpf(0), 0
    for n in map(mpmath.mpf, range(6 * volume, 0, -1)):
        step = (1 + 5 * n * (n - 1) / volume * step) / (n + 8 * n * (n - 1) * (n - 2) / (3 * volume**2))
        total += step * (n <= start)
    return float(total)


class Periodic:
    def __init__(self, **event):
        self.event = event

    def __iter__(self):
        return ({"time": float(t), **self.event} for t in itertools.count(1))


@pytest.mark.parametrize("events", [[], [{"time": 0.5}], [{"time": 3}, {"time": 60}]])
@pytest.mark.parametrize("volume", [20, 150, 400])
def test_a_rare_branch_holds_the_mean(volume, events):
    wait = escape(volume, events=events)
    assert wait.mean() == pytest.approx(exact_escape(volume), rel=1e-6)
    assert wait.probability == 1


@pytest.mark.parametrize(("volume", "start"), [(1000, 2), (1200, 2), (1500, 300)])
def test_a_wait_of_any_length_is_certain_to_end(volume, start):
    wait = escape(volume, start)
    assert wait.mean() == pytest.approx(exact_escape(volume, start), rel=1e-6) and wait.probability == 1


def test_the_same_from_a_file_with_an_idle_event():
    wait = validation.master_equation(SAVED / "rare_escape_with_event.xml").first_passage(
        lambda x: x["A"] == 0
    )
    assert wait.mean() == pytest.approx(exact_escape(150), rel=1e-6)


@pytest.mark.parametrize("start", [2, 300])
def test_a_wait_beyond_double_precision_gives_a_lower_bound_and_is_certain_to_end(start):
    wait = escape(2000, start)
    assert wait.probability == 1
    with pytest.warns(UserWarning, match="given as infinite.*It is at least") as caught:
        assert wait.mean() == math.inf
    assert 1e50 < float(str(caught[0].message).split()[-1]) < exact_escape(2000, start)


def test_a_trap_that_is_too_rare_to_follow_is_named():
    with pytest.warns(UserWarning, match="also lead to A = 1.6.*It is at least 1.5"):
        escape(10_000).mean()


def test_a_rare_branch_that_outlasts_endless_events_is_warned_of(monkeypatch):
    monkeypatch.setattr(through_events, "MOST_EVENTS", 100)
    with pytest.warns(UserWarning, match=r"may add about \S+e\+(09|10|11) to it. It is at least 1.5"):
        escape(150, events=Periodic()).mean()


def test_endless_events_that_end_the_wait_themselves():
    doses = equation({"A": 0, "B": 1}, ({"B": -1}, "B"), events=Periodic(set={"A": lambda x: 1 - x["B"]}))
    assert doses.first_passage(lambda x: x["A"] == 1).mean() == pytest.approx(
        1 / (1 - math.exp(-1)), rel=1e-7
    )


@pytest.mark.parametrize("events", [[], [{"time": 40}]])
def test_a_slow_state_behind_a_rare_reaction(events):
    reactions = ({"A": -1}, "A"), ({"A": -1, "B": 1}, "1e-20*A"), ({"B": -1}, "1e-30*B")
    wait = equation({"A": 1, "B": 0}, *reactions, events=events).first_passage(lambda x: x["A"] + x["B"] == 0)
    assert wait.mean() == pytest.approx(1 + 1e10, rel=1e-7)


@pytest.mark.parametrize("events", [[], [{"time": 2}]])
def test_a_small_chance_of_ever_arriving_is_the_gamblers(events):
    walk = equation({"A": 1}, ({"A": 1}, "A"), ({"A": -1}, "2*A"), events=events)
    wait = walk.first_passage(lambda x: x["A"] >= 200)
    assert wait.probability == pytest.approx(1 / (2.0**200 - 1), rel=1e-6, abs=0) and wait.mean() == math.inf


def test_a_target_that_is_out_of_reach_gives_the_range():
    wait = equation({"A": 0}, ({"A": 1}, "5"), ({"A": -1}, "A")).first_passage(lambda x: x["A"] > 10**6)
    with pytest.warns(UserWarning, match="It is from 0 to 1"):
        assert wait.probability == 0


@pytest.mark.parametrize(("fast", "t"), [(1e3, 3), (1e4, 10), (1e5, 1), (3e5, 2), (1e8, 1)])
def test_the_error_covers_rounding(fast, t):
    flips = ({"G": 1}, f"{fast}*(1-G)"), ({"G": -1}, f"{0.7 * fast}*G")
    law = equation({"G": 0, "A": 9}, *flips, ({"A": -1}, "0.1*A")).transient(t, tolerance=1e-12)
    exact = np.outer([0.7 / 1.7, 1 / 1.7], stats.binom.pmf(range(10), 9, math.exp(-0.1 * t)))
    assert np.abs(law.joint("G", "A") - exact).sum() <= law.error < 1e-9


def test_two_independent_species_with_far_apart_rates_are_in_no_doubt():
    fast, slow = [({"A": 1}, "5e8"), ({"A": -1}, "1e8*A")], [({"B": 1}, "3e-8"), ({"B": -1}, "1e-8*B")]
    law = equation({"A": 0, "B": 0}, *fast, *slow).steady_state()
    assert not law.doubts and distance(law.marginal("B"), stats.poisson.pmf(range(60), 3)) < 1e-8
