"""Two fits that choose their own folders, in their own processes."""

import json

import pytest
from judging import started

FIT = "fim-switch fit --fix k1=1 --fix k2=5 --fix k3_on=0 --fix k3_off=0 --dwells"


@pytest.mark.long
def test_neither_is_lost(tmp_path):
    commands = {}
    for stay in (1.37, 4.11):
        (tmp_path / f"{stay}.csv").write_text(f"state,duration\non,{stay}\noff,12.2\non,{stay}\noff,7.871\n")
        commands[stay] = started(f"{FIT} {stay}.csv --frame 0", tmp_path)
    for stay, command in commands.items():
        output, errors = command.communicate(timeout=200)
        assert command.returncode == 0, errors
        page = tmp_path / output.splitlines()[-1].split()[1].rstrip(",")
        saved = json.loads(page.with_name("fit.json").read_text())
        assert saved["rates"]["k4_on"] == pytest.approx(1 / stay, rel=1e-3)
    assert sorted(folder.name for folder in tmp_path.glob("fim-fit*")) == ["fim-fit", "fim-fit-2"]
