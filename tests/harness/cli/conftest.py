import json
import shlex

import pytest

from mccbench.cli.main import app


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a line in this process, and gives its stdout, parsed if it is JSON, and its stderr."""
    monkeypatch.chdir(tmp_path)

    def ran(line, expect=0):
        assert app(shlex.split(line), standalone_mode=False) == expect, capsys.readouterr()
        out, err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out, err

    return ran
