import copy
import math
import pickle
import pydoc
import random
import subprocess
import sys

import gillespy2
import numpy as np
import pytest
from models import final, switch, with_reporter
from oracles import FIG1, NAMES

import fim_model


def test_import_leaves_the_environment_alone():
    code = "import os; a = dict(os.environ); import analytic, fim_model, validation; print(a == os.environ)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "True"


@pytest.mark.parametrize(
    "clone",
    [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m)), lambda m: type(m).from_json(m.to_json())],
)
@pytest.mark.parametrize("solver", [fim_model.NumbaSSASolver, fim_model.FlipSolver])
def test_copies_keep_the_rates_and_run(clone, solver):
    model = clone(switch({name: np.float32(0.5) for name in NAMES}, n=np.int64(4)))
    assert fim_model.rates_of(model) == dict.fromkeys(NAMES, 0.5)
    located = pydoc.locate(f"{solver.__module__}.{solver.__qualname__}")  # as stochss-compute finds it
    assert gillespy2.Model.run(model, solver=located, seed=1)["R1"][0] == 4


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "1/10", None, True])
def test_bad_rate_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        fim_model.FimSwitch(**{**FIG1, name: value})


def test_seeds_and_variables_work_with_python_solvers():
    model, state = with_reporter(switch(FIG1, state="on")), random.getstate()

    def run(**options):
        return final(model.run(solver=gillespy2.NumPySSASolver, number_of_trajectories=3, **options), "R1")

    assert (run(seed=0) == run(seed=np.int64(0))).all()
    assert (run(seed=2**40) != run(seed=2**41)).any()
    assert not run(variables={"k2": 0}).any()
    assert random.getstate() == state
    with pytest.raises(ValueError, match="'k_2'"):
        run(variables={"k_2": 0})
