import itertools

import pytest

from tests.support.ssd import ssd, write_ssp


@pytest.fixture
def ssp(tmp_path):
    """Writes an archive whose root system holds the content."""
    numbers = itertools.count()

    def write(*content, files=None, kind="2", after=None, **probe):
        text = ssd(*content, **({} if after is None else {"after": after}))
        return write_ssp(tmp_path / str(next(numbers)) / "system.ssp", text, files, kind, **probe)

    return write
