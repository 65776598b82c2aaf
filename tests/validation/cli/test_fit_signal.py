import json

import laboratory as lab
import pandas as pd
import pytest


def test_a_film_of_fluorescence_leads_with_the_answer_and_writes_each_frame(run, tmp_path):
    film = lab.signal(lab.NO_CONTROL, 12, 80, seed=1)
    film.rename(columns={"cell": "cell_id", "time": "time_h", "signal": "gfp"}).to_csv(
        "film.csv", index=False
    )
    printed = run(
        "fit --tracks film.csv --fix k1=1 --fix k2=5 --fix k3_on=0 --fix k3_off=0 --fix reporter_decay=1"
    )
    saved = json.loads((tmp_path / "fim-fit" / "fit.json").read_text())
    assert printed.splitlines()[1].startswith(
        f"Cells stay on for {saved['answer']['mean_on']:.3g} h on average"
    )
    assert "the rate of turning on without R1" in next(
        line for line in printed.splitlines() if "k4_off" in line
    )
    assert saved["instrument"]["noise"]["value"] == pytest.approx(50, rel=0.1)
    frames = pd.read_csv("fim-fit/frames.csv")
    assert ((frames["chance_on"] > 0.5) == film["truth"]).mean() > 0.95
    page = (tmp_path / "fim-fit" / "report.html").read_text()
    assert (
        page.index("Cells stay on")
        < page.index("Traces of the signal")
        < page.index("Assumed:")
        < page.index(", AIC ")
    )
