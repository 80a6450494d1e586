from pytest import approx

from cosim import Table
from orchestrator.example_data import Calendar, synthetic_load, weather, write_example_year


def test_the_file_reads_back_as_a_whole_year_with_units(tmp_path):
    write_example_year(tmp_path / "year.csv", "miami")
    series = Table(tmp_path / "year.csv").series
    units = {"wind_speed": "m/s", "irradiance": "W/m2", "temperature": "degC", "synthetic_load": "kW"}
    assert {name: one.unit for name, one in series.items()} == units
    assert series["wind_speed"].seconds == approx(Calendar().hours(), abs=0)
    assert series["wind_speed"].values == approx(weather(Calendar(), "miami")["wind"].values, abs=0.051)
    assert series["synthetic_load"].values == approx(synthetic_load(Calendar()).values, abs=0.051)
