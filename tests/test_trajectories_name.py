"""The number of trajectories has the same name everywhere, and GillesPy2's name works as well."""

import gillespy2
import pytest
from oracles import PEAKED

import fim_model
import validation

MODEL = fim_model.FimSwitch(**PEAKED)
COUNTED = {
    "simulate": lambda **size: fim_model.simulate(MODEL, times=[1], **size).sizes["trajectory"],
    "flips": lambda **size: fim_model.simulate_flips(MODEL, 1, **size)["trajectory"].nunique(),
    "our solver": lambda **size: len(fim_model.FlipSolver(MODEL).run(times=[1], **size)),
    "their solver": lambda **size: len(MODEL.run(gillespy2.NumPySSASolver, t=1, increment=1, **size)),
}


@pytest.mark.parametrize("count", COUNTED.values(), ids=COUNTED)
def test_either_name_gives_the_number(count):
    assert count(trajectories=3) == count(number_of_trajectories=3) == 3
    with pytest.raises((ValueError, gillespy2.SimulationError), match="give only one"):
        count(trajectories=3, number_of_trajectories=4)


def test_validation_takes_either_name():
    with pytest.raises(ValueError, match="give only one"):
        validation.validate(trajectories=3, number_of_trajectories=4)
    with pytest.raises(ValueError, match="trajectories must be"):
        validation.validate(number_of_trajectories=-1)
