import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.long
def test_the_documented_check_needs_only_its_own_file(tmp_path):
    guide = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    package = shutil.copytree(ROOT / "validation", tmp_path / "validation")
    (package / "_checks" / "switch" / "empty_cells.py").write_text(
        re.search(r"```python\n(.*?)```", guide, re.S)[1]
    )
    command = [
        sys.executable,
        "-c",
        "from validation._cli import main; main()",
        "validate",
        "--grid",
        "peaked",
    ]
    options = ["--solver", "NumbaSSASolver", "--trajectories", "5000", "--out", "run"]
    subprocess.run(
        command + options, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}, check=True
    )
    assert (
        pd.read_csv(tmp_path / "run" / "results.csv").set_index("check").loc["empty_cells", "verdict"]
        == "pass"
    )
    assert "<th>empty_cells</th>" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
