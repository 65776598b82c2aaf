"""Bad input is refused in our own words, and a mistake in our code is not taken for bad input."""

import copy
import json

import gillespy2
import pytest
from models import network, with_event, with_rule
from private_formats import FimModelError, Network

from fim_model import NumbaSSASolver, load, save, simulate

MISSING = object()


def small():
    model = network({"A": 4, "B": 0}, {"k": 2.0}, [({"A": 1}, {"B": 1}, "k"), ({}, {"A": 1}, "k * 2")])
    return with_rule(with_event(model, "t > 1", {"A": "A + 1"}), "total", "A + B")


def saved(path):
    with pytest.warns(UserWarning, match="will not run it as written"):
        save(small(), path)
    return path


def paths_in(node, path=()):
    children = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    for key, child in children:
        yield (*path, key)
        yield from paths_in(child, (*path, key))


def damaged(document, path, value):
    holder = document = copy.deepcopy(document)
    for key in path[:-1]:
        holder = holder[key]
    if value is MISSING:
        del holder[path[-1]]
    else:
        holder[path[-1]] = value
    return json.dumps(document)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["m.mdl", "m.json"])
def test_a_file_with_any_one_field_damaged_loads_or_is_refused(name, tmp_path):
    file = saved(tmp_path / name)
    document = json.loads(file.read_text())
    refusals = 0
    for path in paths_in(document):
        for value in (MISSING, None, [1], {"a": 1}, "x y", -1, 10**400):
            file.write_text(damaged(document, path, value))
            try:
                load(file)
            except FimModelError:
                refusals += 1
    assert refusals > 200


@pytest.mark.parametrize(
    ("name", "path", "value", "words"),
    [
        ("m.mdl", ("reactions", 0, "rate"), MISSING, r"reactions\[0\].rate is missing"),
        ("m.mdl", ("species", 1, "value"), "many", r"species\[1\].value must be a number, not 'many'"),
        ("m.mdl", ("species",), 3, "species must be a list of objects, not 3"),
        ("m.json", ("listOfEvents", "event0", "trigger"), None, "event0.trigger must be an object, not None"),
        ("m.json", ("tspan",), ["soon"], "output times must be"),
        ("m.json", ("listOfSpecies", "A", "fim_switch_link"), {}, "the link of 'A' is damaged"),
    ],
)
def test_a_damaged_field_is_named(name, path, value, words, tmp_path):
    file = saved(tmp_path / name)
    file.write_text(damaged(json.loads(file.read_text()), path, value))
    with pytest.raises(FimModelError, match=f"^cannot load .*{words}"):
        load(file)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [("UTF-8", "runes", "unknown encoding 'runes'"), ("switch_tol", "tol", "unknown field 'tol'")],
)
def test_damage_that_libsbml_does_not_see_is_named(old, new, words, tmp_path):
    file = saved(tmp_path / "m.xml")
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(FimModelError, match=words):
        load(file)


@pytest.mark.parametrize("mistake", [KeyError, TypeError, ValueError])
def test_a_mistake_of_ours_is_not_blamed_on_the_user(mistake, tmp_path, monkeypatch):
    def faulty(*_):
        raise mistake("ours")

    file, solver = saved(tmp_path / "m.xml"), NumbaSSASolver(small())
    monkeypatch.setattr(Network, "change", faulty)
    for call in (lambda: load(file), lambda: save(small(), file), solver.run):
        with pytest.raises(mistake) as caught:
            call()
        assert type(caught.value) is mistake


@pytest.mark.parametrize(
    "options",
    [
        {"times": ["soon"]},
        {"times": [0, [1, 2]]},
        {"initial": {"A": [1, [2, 3]]}},
        {"sweep": {"k": [1, [2, 3]]}},
    ],
)
def test_options_that_numpy_cannot_read_are_refused(options):
    with pytest.raises(FimModelError, match="must be a"):
        simulate(small(), **options)
    with pytest.raises(gillespy2.SimulationError, match=r"must be a|no option 'sweep'"):
        NumbaSSASolver(small()).run(**options)
