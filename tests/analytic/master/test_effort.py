"""What may be spent on finding a steady state."""

from unittest.mock import Mock

import pytest
from models import network
from scipy import stats

import validation
from analytic._errors import TooManyStates
from analytic._fitting.network.cells import Effort
from analytic._master.long_run import settling
from analytic._numerics import methods


def test_a_search_turns_back_from_a_steady_state_that_is_slow_to_find(monkeypatch):
    # No set can be eliminated, and a first short try at following it fails, as with half a million states.
    monkeypatch.setattr(methods, "MOST_ENTRIES", 100)
    monkeypatch.setattr(settling, "_QUICK_FOLLOWING", 0.0)
    model = network({"M": 0}, {"b": 5, "d": 1}, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")])
    likelihood = validation.likelihood(model, snapshots={"M": [3]}, free=["b"])
    (cells,) = likelihood._cells
    values = {"b": 8.0}

    cells.evaluator.forget()
    with pytest.raises(TooManyStates, match="takes too long to settle"):
        cells.evaluator.evaluate(values, Effort(states=1000, seconds=0.0, is_rough=True))
    # Outside a search, the same values are solved however long that takes.
    assert likelihood(values) == pytest.approx(stats.poisson.logpmf(3, 8))


def test_an_elimination_that_does_not_fit_in_memory_is_tried_once(monkeypatch):
    monkeypatch.setattr(methods, "MOST_ENTRIES", 100)
    monkeypatch.setattr(settling, "_QUICK_FOLLOWING", 0.0)
    by_elimination = Mock(wraps=settling.by_elimination)
    monkeypatch.setattr(settling, "by_elimination", by_elimination)
    model = network({"M": 0}, {"b": 5, "d": 1}, [({}, {"M": 1}, "b"), ({"M": 1}, {}, "d")])

    steady = validation.master_equation(model).steady_state()

    assert steady.means["M"] == pytest.approx(5)
    assert by_elimination.call_count == 1
