import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from private_checks import SWITCH_FAMILIES

ROOT = Path(__file__).parents[3]


@pytest.mark.long
def test_the_documented_check_needs_only_its_own_file(tmp_path):
    guide = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    package = shutil.copytree(ROOT / "validation", tmp_path / "validation")
    example = re.search(r"```python\n(.*?)```", guide, re.DOTALL)[1]
    (package / SWITCH_FAMILIES / "empty_cells.py").write_text(example)
    arguments = "validate --grid peaked --solver NumbaSSASolver --trajectories 5000 --out run"
    subprocess.run(
        [sys.executable, "-c", "from validation._cli import main; main()", *arguments.split()],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])},
        check=True,
    )
    verdicts = pd.read_csv(tmp_path / "run" / "results.csv").set_index("check")["verdict"]
    assert verdicts["empty_cells"] == "pass"
    assert "<th>empty cells <small>empty_cells</small></th>" in (tmp_path / "run" / "report.html").read_text(
        encoding="utf-8"
    )
