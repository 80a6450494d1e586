"""What release 0.1 stored must keep opening. Never remake these files: add a new version beside them."""

import json
import shutil
from itertools import accumulate
from pathlib import Path

import pandas as pd
import pytest

from cosim import Result, SetupError
from orchestrator import load_scenario

STORED = Path(__file__).with_name("formats") / "run_1"


def expected(t):
    """y' = (u - y) / 4 from 0 by Euler steps of 1 s, where u is 8 and from t = 6 is overridden by 0."""
    return 8 * (1 - 0.75 ** min(t, 6)) * 0.75 ** max(t - 6, 0)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "run_1")


def test_a_scenario():
    frame = load_scenario(STORED / "scenario.toml").run().to_pandas()
    assert frame["lag.y"].tolist() == pytest.approx([expected(t) for t in range(11)])


def test_rows_and_summary():
    result = Result.open(STORED / "interrupted")
    assert (result.status, result.units["lag.y"], result.parameters["lag.tau"]) == ("interrupted", "kW", 4)
    assert result.to_pandas()["lag.y"].tolist() == pytest.approx([expected(t) for t in range(5)])
    pd.testing.assert_frame_equal(
        result.to_pandas(), pd.read_parquet(STORED / "interrupted" / "results.parquet")
    )


def test_a_checkpoint(stored):
    result = load_scenario(stored / "scenario.toml").run(stored / "interrupted", resume=True, report=False)
    assert "Resumed at 5s." in result.summary["notes"]
    assert result.to_pandas()["lag.y"].tolist() == pytest.approx([expected(t) for t in range(11)])


def test_what_a_device_sent():
    result = load_scenario(STORED / "device.toml").run(replay=STORED / "recorded")
    assert result.to_pandas()["plc.command"].tolist()[:5] == [0, 0, 7.5, 7.5, 0]


def test_what_was_changed_in_the_live_panel():
    result = load_scenario(STORED / "scenario.toml").run(replay=STORED.with_name("panel_1"))
    # tau is 2 from 1 s. u has a bias, an override and a freeze, and then the scenario's override.
    u, tau = [8, 8, 9, 4, 4, 9, 0, 0, 0, 0], [4] + [2] * 9
    y = list(accumulate(range(10), lambda y, t: y + (u[t] - y) / tau[t], initial=0))
    assert result.to_pandas()["lag.y"].tolist() == pytest.approx(y)


def test_a_newer_format_is_refused_by_name(stored):
    path = stored / "interrupted" / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    with pytest.raises(SetupError, match="format 99, from a newer cosim"):
        Result.open(path.parent)
