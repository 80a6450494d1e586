import zipfile

import fmpy
import pytest

from tests.support.exporting import HEADER

pytestmark = pytest.mark.slow

LAG = """
class Lag(Model):
    tau: float = Parameter(100.0, min=0.0)
    y: float = Output(1.0)

    def step(self, t, dt):
        self.y -= dt * self.y / self.tau

class Noisy(Lag):
    def step(self, t, dt):
        self.y = hash(t)
"""


@pytest.fixture(autouse=True)
def lag(tmp_path):
    (tmp_path / "lag.py").write_text(HEADER + LAG)


def test_export_with_start_values_and_no_silent_overwriting(cli, tmp_path):
    cli("export", "lag.py:Lag", "-o", "out/lag.fmu", "--set", "tau=2")
    path = tmp_path / "out" / "lag.fmu"
    assert list(fmpy.simulate_fmu(str(path), stop_time=2, output_interval=1)["y"]) == [1.0, 0.5, 0.25]
    before = path.read_bytes()
    assert "--overwrite" in cli("export", "lag.py:Lag", "-o", path, status=2).stderr
    refused = cli("export", "lag.py:Noisy", "-o", path, "--overwrite", status=2).stderr
    assert "lag.py:13" in refused
    assert "--python" in refused
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_bad_options_are_reported_together(cli):
    said = cli("export", "lag.py:Lag", "-o", "lag.py", "--fmi", "1", "--platform", "amiga", status=2).stderr
    assert "3 errors" in said
    assert "Did you mean 'tau'" in cli("export", "lag.py:Lag", "--set", "tao=1", status=2).stderr


def test_binaries_for_other_platforms(cli, tmp_path):
    """Windows is left out: the first build of its C library takes minutes."""
    pytest.importorskip("ziglang")
    cli("export", "lag.py:Lag", "--fmi", "3", "--platform", "linux,aarch64-darwin", "--set", "tau=2")
    with zipfile.ZipFile(tmp_path / "Lag.fmu") as archive:
        mac = archive.read("binaries/aarch64-darwin/Lag.dylib")
    assert mac[:8] == bytes.fromhex("cffaedfe0c000001")  # Mach-O, for 64-bit ARM
    assert b"_fmi3DoStep" in mac
    if fmpy.platform_tuple == "x86_64-linux":
        assert fmpy.simulate_fmu(str(tmp_path / "Lag.fmu"), stop_time=2, output_interval=1)["y"][-1] == 0.25
