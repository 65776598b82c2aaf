import shlex
import sys

import pytest
from private_cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["fim-switch", *shlex.split(line)])
        with pytest.raises(SystemExit) as ending:
            main()
        captured = capsys.readouterr()
        assert ending.value.code == status, captured.err
        return captured.err if status == 2 else captured.out

    return command
