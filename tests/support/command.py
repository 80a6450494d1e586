"""The `cosim` command inside the test's process, which saves a second a call."""

import logging
import sys
from types import SimpleNamespace

import pytest

from orchestrator.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Like the `cli` fixture: runs in the test's folder, and checks the status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as ended:
            patch.setattr(sys, "argv", ["cosim", *map(str, arguments)])
            patch.setattr(logging.getLogger("cosim"), "handlers", [])
            patch.setattr(logging.getLogger("cosim"), "propagate", True)
            main()
        stdout, stderr = capsys.readouterr()
        assert ended.value.code == status, stdout + stderr
        return SimpleNamespace(stdout=stdout, stderr=stderr)

    return run
