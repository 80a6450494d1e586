import sys

import pytest

from tests.support.sweeps import write_project


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The test's folder, with scenarios in it. What loading them adds to this process is undone."""
    monkeypatch.chdir(write_project(tmp_path))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    sys.modules.pop("constants", None)
