"""Everything public says what it takes, and its examples run."""

import doctest
import inspect
import re
from functools import cached_property

import pytest
from private_switch import FrameDwell

import analytic
import fim_model
import validation

MAIN = {"Switch", "Switch.flip_time", "fit", "FimSwitch", "simulate", "simulate_flips", "validate", "check"}


def public():
    """Each public function, class, method and property, by name. What GillesPy2 defines is its own."""
    found = {"FrameDwell": FrameDwell}
    for module in (analytic, fim_model, validation, validation.plots):
        found |= {name: getattr(module, name) for name in module.__all__ if name != "plots"}
    for name, owner in list(found.items()):
        ours = [kind for kind in getattr(owner, "__mro__", ()) if not kind.__module__.startswith("gillespy2")]
        for kind in reversed(ours[:-1]):
            for member, value in vars(kind).items():
                described = isinstance(value, property | cached_property | classmethod)
                if not member.startswith("_") and (described or inspect.isfunction(value)):
                    found[f"{name}.{member}"] = getattr(value, "__func__", value)
    return found


PUBLIC = public()
WITH_EXAMPLES = [name for name, item in PUBLIC.items() if ">>>" in (item.__doc__ or "")]


def unexplained(item):
    """The arguments that a docstring leaves out."""
    made_by_users = item in (analytic.Switch, fim_model.FimSwitch)
    if not inspect.isfunction(item) and not made_by_users:
        return []
    arguments = [name for name in inspect.signature(item).parameters if name not in ("self", "cls")]
    return [
        name for name in arguments if not re.search(rf"``{name}``|^ +{name}: ", item.__doc__, re.MULTILINE)
    ]


def test_every_argument_is_explained():
    assert [name for name, item in PUBLIC.items() if not item.__doc__] == []
    assert {name: unexplained(item) for name, item in PUBLIC.items() if unexplained(item)} == {}
    assert set(WITH_EXAMPLES) >= MAIN


def test_an_unexplained_argument_would_be_noticed():
    def careless(t, n):
        """The value at time ``t``."""

    assert unexplained(careless) == ["n"]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    item = PUBLIC[name]
    example = doctest.DocTestParser().get_doctest(item.__doc__, vars(inspect.getmodule(item)), name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
