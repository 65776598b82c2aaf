import json
import re
from pathlib import Path

import pandas as pd
import pytest
from judging import started
from oracles import LEVEL
from scipy import stats

PAGE = (Path(__file__).parents[3] / "docs" / "growth.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}[^\n]*\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.mark.long
def test_the_documented_example(tmp_path):
    (tmp_path / "phases.toml").write_text(block("toml").replace("attached", "=<b>$^$"))
    output, errors = started(block("sh"), tmp_path).communicate()
    assert output == block("text"), errors
    folder = tmp_path / "fim-growth"
    saved = json.loads((folder / "growth.json").read_text())
    assert saved["rate"] == pytest.approx(0.6612597348206952, abs=1e-8)
    assert saved["best_poissonian"]["rate"] == pytest.approx(0.6518815, abs=1e-6)
    assert "=&lt;b&gt;" in (folder / "report.html").read_text()

    course = pd.read_csv(folder / "course.csv")
    assert course["phase"][[0, 50]].tolist() == ["'=<b>$^$", "free"]
    last, limit = course.iloc[-1], stats.t.isf(LEVEL / 2, 9)
    errors = (last["simulated_log_size"] - last["log_size"] * pd.Series([1, 1.01])).abs()
    assert (errors < limit * last["simulated_log_size_error"]).tolist() == [True, False]
    periods = pd.read_csv(folder / "periods.csv").set_index("period")
    assert (periods["rate"] > periods["best_poissonian"])[[2.5, 10, 40]].tolist() == [False, True, False]
