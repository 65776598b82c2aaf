"""Each example of docs/other-simulators.md, run as a reader would."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from judging import started

PAGE = (Path(__file__).parents[3] / "docs" / "other-simulators.md").read_text(encoding="utf-8")
SECTIONS = {text.partition("\n")[0]: text for text in PAGE.split("\n## ")[1:] if "```" in text}


@pytest.mark.parametrize("title", SECTIONS)
def test_example(title, tmp_path):
    if "rebop" in title:
        pytest.importorskip("rebop")
        pytest.importorskip("roadrunner")
    printed = ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", SECTIONS[title], re.S):
        if name := re.match(r"# (\w+\.py)\n", code):
            (tmp_path / name[1]).write_text(code)
        elif language == "python":
            subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
        elif language == "sh":
            for line in code.splitlines():
                process = started(line, tmp_path)
                output, errors = process.communicate()
                printed += output
                assert process.returncode == int("\nfail: " in "\n" + output), errors
        else:
            # The words are the page's. The numbers may differ with another version of a simulator.
            for line in code.splitlines():
                assert re.sub(r"\d[\d.,]*", "", line) in re.sub(r"\d[\d.,]*", "", printed)
    assert list(tmp_path.glob("*/report.html"))
