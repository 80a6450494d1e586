import importlib
from pathlib import Path
from unittest.mock import Mock

import pytest

from orchestrator import load_scenario

EXAMPLES = Path(__file__).parents[4] / "examples"


@pytest.mark.slow
def test_each_battery_holds_the_frequency_better_than_the_case_before():
    result = load_scenario("frequency", stop="3s").run()
    assert {part["kind"] for part in result.summary["components"]} == {"native FMU"}
    kpis, final = result.kpis, result.final
    assert kpis["no_battery_nadir_hz"] < 49 < kpis["droop_nadir_hz"] < kpis["forming_nadir_hz"]
    assert kpis["no_battery_rocof_hz_per_s"] > kpis["droop_rocof_hz_per_s"] > kpis["forming_rocof_hz_per_s"]
    assert [kpis[f"{case}_shed_kw"] for case in ("no_battery", "droop", "forming")] == pytest.approx(
        [225, 0, 0]
    )
    before = result.to_pandas().query("time <= 1")
    for grid in ("grid", "droop_grid", "forming_grid"):
        assert before[f"{grid}.frequency"].to_numpy() == pytest.approx(50, abs=1e-6)
        assert final[f"{grid}.converter_5_power"] == pytest.approx(400, rel=0.01)
    for case in ("droop", "forming"):  # what the grid gets comes out of the battery
        assert final[f"{case}_grid.converter_6_power"] == pytest.approx(
            final[f"{case}_battery.power"], rel=0.03
        )


def test_the_plc_has_the_controllers_droop(monkeypatch):
    client = pytest.importorskip("pymodbus.client").ModbusTcpClient
    monkeypatch.syspath_prepend(EXAMPLES / "hil")
    registers = client.convert_to_registers([49.75, 800.0], client.DATATYPE.FLOAT32)
    plant = Mock(wraps=client, DATATYPE=client.DATATYPE)
    plant.read_input_registers = lambda *_, count: Mock(isError=lambda: False, registers=registers)
    plant.write_registers = Mock(side_effect=KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        importlib.import_module("frequency_plc").control(plant, 0.0)
    written = plant.write_registers.call_args.args[1][:2]
    assert client.convert_from_registers(written, client.DATATYPE.FLOAT32) == pytest.approx(200)
