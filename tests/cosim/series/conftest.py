import pytest

from cosim.series import Table


@pytest.fixture
def written(tmp_path):
    """Writes text or bytes to a file, and gives its path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def read(written):
    return lambda content, **options: Table(written(content), **options)
