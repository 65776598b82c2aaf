import math

import pytest
from oracles import PEAKED
from private_inputs import Rates, read_phases

PHASES = [{"duration": 2.5, "growth_on": 1}, {"duration": math.inf, "growth_off": -0.5, "k4": 3}]


def read(tmp_path, text, name="p.csv", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding=encoding)
    return read_phases(tmp_path / name, Rates(**PEAKED), encoding=None, sheet=None)


@pytest.mark.parametrize(
    ("name", "text", "encoding"),
    [
        ("p.csv", "name,duration,growth_on,growth_off,k4\na,2.5,1\nb,inf,,-0.5,3\n", "utf-8"),
        ("p.csv", "Phase;Duration (h);Growth on;Growth off;K4\na;2,5;1;;\n\nb;Inf;;-0,5;3", "utf-16"),
        (
            "p.TOML",
            '[[phases]]\nname="a"\nDuration=2.5\ngrowth-on=1\n'
            '[[phases]]\nname="b"\nduration=inf\ngrowth_off=-0.5\nk4=3',
            "utf-8-sig",
        ),
    ],
)
def test_each_spelling_gives_the_same_phases(tmp_path, name, text, encoding):
    environment = read(tmp_path, text, name, encoding)
    assert (environment.phases, environment.names) == (PHASES, ["a", "b"])


def test_a_missing_value_is_not_zero_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="row 3: growth_on is '#N/A', and is read as blank"):
        read(tmp_path, "duration,growth_on\n1,1\n2,#N/A\n")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.csv", "duration,growth_on,growth_of\n5,1,0\n5,0,1", "'growth_of' is not one of"),
        ("p.csv", "duration,k4\n5,1\n\n-1,0", "row 4: duration must be above 0"),
        ("p.csv", "duration,k4\n5,1\n,2", "row 3: it needs a duration"),
        ("p.csv", "duration,k4\n5,high\n1,2", "row 2, column k4: 'high' is not a number"),
        ("p.csv", "duration (min),k4 (1/h)\n5,1", "different units"),
        ("p.toml", "k1 = 2\n[[phases]]\nduration = 1", "only tables headed"),
        ("p.toml", "[[phases]]\nduration = 1\n[[phases]]\nduration = 1\nk5 = 1", "phase 2: 'k5'"),
    ],
)
def test_a_bad_phase_is_named(tmp_path, name, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text, name)
