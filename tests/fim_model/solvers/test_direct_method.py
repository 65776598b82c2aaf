"""The compiled kernels against the same method in plain Python."""

import direct_method
import gillespy2
import numpy as np
import pytest
from models import hand_drawn, linked, switch, with_event, with_reporter
from oracles import TWO_WAY

from fim_model import simulate

TIMES = [0, 0.5, 1.5, 3, 6]


def with_every_kind_of_event():
    model = with_reporter(switch(TWO_WAY, state="on"))
    with_event(model, "R1 > 1", {"F": "F + 2 * R1"}, delay="0.3", persistent=False)
    with_event(
        model, "F > 2", {"F": "floor(F / 2)", "make": "F"}, delay="0.2", use_values_from_trigger_time=True
    )
    with_event(model, "t >= 1.5", {"R1": "R1 + 1"}, priority="1")
    with_event(model, "t >= 1.5", {"R1": "2 * R1"}, priority="1")
    with_event(model, "t > 3 and S_off > 0", {"k4_off": "2 * k4_off"})
    return with_event(model, "S_on > 0", {"F": "F + 1"}, initially=True, priority="R1")


def with_so_many_events_that_they_are_indexed():
    model = with_reporter(switch(TWO_WAY, state="on"))
    model.add_parameter(gillespy2.Parameter("next", 0.25))
    with_event(model, "t >= next", {"next": "next + 0.4 + F / 10", "make": "R1"})
    with_event(model, "make > 2", {"k2": "k2 + 1"}, delay="0.5", persistent=False)
    with_event(model, "t > 1 and t < 2 + next / 9", {"F": "F + 3"}, priority="1")
    with_event(model, "t > 1", {"F": "2 * F"}, priority="1")
    with_event(model, "F > 4 and k2 > 5", {"F": "0"})
    with_event(model, "t < 2 or S_on > 0", {"lose": "lose + 0.1"}, initially=True)
    return with_event(model, "t >= 3", {"next": "2.9"})


def agree(model, trajectories, seed=1):
    plain = direct_method.simulate(model, TIMES, min(trajectories, 12), seed)
    compiled = simulate(model, times=TIMES, number_of_trajectories=trajectories, seed=1, threads=1)
    return all(np.array_equal(compiled[name][:12], counts) for name, counts in plain.items())


@pytest.mark.parametrize("trajectories", [3, 70], ids=["few", "many"])
@pytest.mark.parametrize(
    "make", [hand_drawn, linked, with_every_kind_of_event, with_so_many_events_that_they_are_indexed]
)
def test_the_kernels_give_the_same_trajectories(make, trajectories):
    assert agree(make(), trajectories)


def test_another_seed_would_be_noticed():
    assert not agree(with_every_kind_of_event(), 3, seed=2)
