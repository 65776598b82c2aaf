"""CI runs the manual's examples with .ci/manual.py, which must notice a page that is out of date."""

import subprocess
import sys
from pathlib import Path

import pytest

RUNNER = Path(__file__).parents[1] / ".ci" / "manual.py"


@pytest.mark.parametrize(
    ("page", "status"),
    [
        ("```sh\necho mean 1.25 of k1\n```\n```text\nmean  1.25 of k1\n```", 0),
        ("```sh\necho mean 0.0624338\n```\n```text\nmean 0.0624339\n```", 1),
        ("```sh\necho mean 1.01 of k1\n```\n<!-- estimates -->\n```text\nmean 1 of k1\n```", 0),
        ("```sh\necho mean 1.1 of k1\n```\n<!-- estimates -->\n```text\nmean 1 of k1\n```", 1),
        ("```python\nprint(20.4)  # 20\n```", 1),
        ("```python\nprint(20.4)  # about 20\n```", 0),
        ("```sh\necho mean 1 of k2\n```\n```text\nmean 1 of k1\n```", 1),
        ("```sh\nexit 2\n```", 1),
        ("```sh\nfim-switch fit --help\n```", 1),  # succeeds, but writes no report
        ("```csv a.csv\n7\n```\n```python\nprint(open('a.csv').read())  # 7\n```", 0),
        ("```python\nprint(1 > 2)  # True\n```", 1),
    ],
)
def test_only_a_true_page_passes(page, status, tmp_path):
    (tmp_path / "page.md").write_text(page)
    assert subprocess.run([sys.executable, RUNNER, tmp_path / "page.md"]).returncode == status
