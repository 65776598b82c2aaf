"""What a notebook shows for each public object."""

import gillespy2
import numpy as np
import pytest
from oracles import PEAKED

import analytic
import fim_model

SWITCH = analytic.Switch(**PEAKED)
SHOWN = {
    "Switch(k1=1.0, k2=5.0": lambda: SWITCH,
    "Distribution(fraction_on=0.06": SWITCH.steady_state,
    "FlipTime(off, SSE, mean=10, std=10, mode=0)": lambda: SWITCH.flip_time("off", "sse"),
    "FlipTime(on, n0=3, ": lambda: SWITCH.flip_time("on", n0=3),
    "mean=inf": lambda: analytic.Switch(k1=1, k2=0, k3_on=1, k4=0).flip_time("on", n0=2),
    "FrameDwell(on, SCE, frame=0.2": lambda: SWITCH.frame_dwell("on", 0.2),
    "Peak(exists=True": SWITCH.peak,
    "k2: 50 values from 1 to 9; k4: 2 values from 0.1 to 50; peaked at 50 of 100": lambda: SWITCH.peak_map(
        k2=np.linspace(1, 9, 50), k4=[0.1, 50]
    ),
    "MeanField(fraction_on=0.12": SWITCH.mean_field,
    "MeanField(fraction_on=[0. ": lambda: SWITCH.mean_field(np.linspace(0, 9, 900)),
    "Growth(rate=": lambda: SWITCH.growth([dict(duration=1, growth_on=1)]),
    "p_value=0.01, 99 replicates": lambda: analytic.ControlTest(9.0, 0.01, (0.123456,) * 99),
}


@pytest.mark.parametrize("words", SHOWN)
def test_a_result_displays_in_a_line(words):
    text = repr(SHOWN[words]())
    assert words in text
    assert len(text) < 160


def test_a_fit_displays_each_status_and_no_estimate_that_it_lacks():
    fixed = dict(k1=1, k2=1, k3_on=0, k3_off=0)
    dwells = {"state": ["on", "on", "off"], "duration": [1.5, 2.5, 7], "censored": [0, 0, 1]}
    title, *lines = repr(analytic.fit(dwells=dwells, fixed=fixed)).splitlines()
    rows = lines[lines.index("") + 2 :]
    assert lines[1] == "These data do not pin down how long cells stay off."
    assert title.startswith("Fit to 3 dwells")
    assert title.endswith("(converged)")
    assert rows[0].split()[:3] == ["k1", "1", "fixed"]
    assert rows[4].split()[:2] == ["k4_on", "0.5"]
    assert rows[5].split()[:3] == ["k4_off", "-", "below"]


def test_a_model_displays_as_it_stands_now(tmp_path):
    model = fim_model.FimSwitch(**PEAKED, n=7, phases=[dict(duration=1), dict(duration=1, k4=2)])
    model.timespan(np.linspace(0, 5, 11))
    model.listOfParameters["k2"].expression = "12.5"
    model.add_species([gillespy2.Species(f"P{i}", 0, mode="discrete") for i in range(20)])
    model.add_reaction(gillespy2.Reaction("pair", {}, {"P0": 2}, propensity_function="3*S_on"))
    fim_model.save(model, tmp_path / "m.json")
    for text in (repr(model), repr(fim_model.load(tmp_path / "m.json"))):
        for words in ("k2=12.5", "and 11 more", "events", "11 times from 0 to 5", "R1 -> nothing at k1"):
            assert words in text
        assert "nothing -> 2 P0 with propensity" in text
    assert "R1=7" in repr(model)
    assert "S_on -> S_on + R1 at k2" in repr(fim_model.FimSwitch.from_json(model.to_json()))
