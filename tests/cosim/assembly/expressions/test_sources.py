"""Expressions in a running system, and connections into tunable parameters."""

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import Input, Model, Output, Parameter, RunError, Series, SetupError, System, Table
from orchestrator.ssp import export_ssp
from tests.support.fmus import probe_fmu
from tests.support.models import Gain, Integrator, Stopwatch, column, table


class Adder(Model):
    """The sum of its inputs as it gets them from plain connections."""

    a: float = Input(0.0)
    b: float = Input(0.0)
    c: float = Input(0.0)
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y += dt * (self.a + self.b + self.c)


@settings(max_examples=40)
@given(
    st.lists(st.sampled_from([1, 2, 3]), min_size=3, max_size=3),
    st.sampled_from(["jacobi", "gauss-seidel"]),
    st.sampled_from([None, "mean"]),
    st.booleans(),
    st.booleans(),
    st.booleans(),
)
def test_a_sum_has_the_timing_of_its_connections(steps, coupling, reduce, sampled, iterate, kernel):
    def run(summed):
        system = System(coupling=coupling, iterate=iterate)
        system.add("adder", Adder(), step=steps[0], sampled=sampled, native=False)
        system.add("watch", Stopwatch(), step=steps[1], native=False)
        system.add("back", Gain(gain=-0.1), step=steps[2], native=False)
        system.add("site", table([0, 5, 20], x=[0, 7, 1]))
        system.connect("adder.y", "back.u")
        sources = ["watch.y", "back.y", "site.x"]
        for source, name in [(" + ".join(sources), "a")] if summed else zip(sources, "abc", strict=True):
            system.connect(source, f"adder.{name}", reduce=reduce)
        system.schedule("watch.y", at=4, until=8, bias=2)
        return column(system.run(13, kernel=kernel), "adder.y")

    assert list(run(summed=True)) == list(run(summed=False))


def test_the_mean_of_a_product_of_signals_is_refused_but_a_parameter_is_a_factor():
    def energy(text):
        system = System(10)
        system.add("site", table([0, 5, 10], x=[0, 4, 0]))
        system.add("size", Gain(gain=3), native=False)
        system.add("sum", Integrator(), native=False)
        system.connect(text, "sum.u", reduce="mean")
        return system.run(10).final["sum.y"]

    assert energy("site.x * size.gain / 2 - 1") == pytest.approx(20)
    with pytest.raises(SetupError, match="only for a sum of scaled signals"):
        energy("site.x * site.x")


class Horizon(Model):
    sampled = True
    coming: list[float] = Input([0.0] * 3)
    mode: int = Input(0)
    on: bool = Input(False)

    def step(self, t, dt):
        pass


def test_ahead_reads_every_column_ahead_and_only_conditions_are_not_held():
    system = System(1)
    system.add("site", table([0, 10], a=[0, 10], b=[0, 1]))
    system.add("plan", Horizon(), native=False)
    system.connect("site.a - site.b", "plan.coming", ahead=2)
    system.connect("site.a + 1", "plan.mode")
    system.connect("site.a > 2.5", "plan.on")
    with system.start() as simulation:
        simulation.advance(3)
        assert simulation["plan.coming"] == pytest.approx([2.7, 4.5, 6.3])
        assert (simulation["plan.mode"], simulation["plan.on"]) == (1, True)


@pytest.mark.parametrize("kernel", [True, False])
def test_a_division_by_zero_names_the_expression_and_the_time(kernel):
    system = System(1)
    system.add("site", table([0, 6], x=[3, -3]))
    system.add("sum", Integrator(), native=False)
    system.connect("1 / site.x", "sum.u")
    with pytest.raises(RunError, match=r"1 / site.x -> sum.u: at t = 3 s, this has no value"):
        system.run(6, kernel=kernel)
    system.disconnect("sum.u")
    system.connect("1 / site.x if site.x != 0 else 0", "sum.u")
    assert system.run(6, kernel=kernel).final["sum.y"] == pytest.approx(1 / 3)


class Capacitor(Model):
    current: float = Input(0.0)
    voltage: float = Output(100.0)

    def step(self, t, dt):
        self.voltage -= self.current * dt


def test_a_cycle_starts_although_its_expression_divides_by_a_value_not_yet_known():
    system = System(1)
    system.add("load", Gain(), native=False)
    system.add("cap", Capacitor(), native=False)
    system.connect("1000 / cap.voltage", "load.u")
    system.connect("load.y", "cap.current")
    assert column(system.run(1), "load.y")[0] == 10


class Heater(Model):
    efficiency: float = Parameter(1.0, "1", min=0.0, max=1.0)
    size: float = Parameter(1.0, tunable=False)
    heat: float = Output(0.0)

    def step(self, t, dt):
        self.heat += self.efficiency * dt


@pytest.mark.parametrize("native", [True, False])
def test_a_connection_drives_a_tunable_parameter_within_its_bounds(native):
    system = System(1)
    system.add("site", Table(Series("share", [0, 2, 4, 6], [50, 25, 150, 150], "%"), hold=True))
    system.add("heater", Heater(), native=native)
    system.connect("site.share", "heater.efficiency")
    result = system.run(4, signals=["heater.*", "heater.efficiency"])
    assert result.final["heater.heat"] == 1.5
    assert "heater.efficiency" not in result.parameters
    with pytest.raises(RunError, match=r"at t = 4 s, this is 1\.5, which is above the maximum of 1"):
        system.run(6)
    system.connect("site.share", "heater.size")
    with pytest.raises(SetupError, match=r"heater\.size is a parameter that is fixed"):
        system.run(4)


@pytest.mark.parametrize("kind", ["2", "3", "2me", "3me"])
def test_a_driven_parameter_of_a_strict_fmu_acts_as_events_do(tmp_path, kind):
    def run(is_driven):
        system = System(1)
        system.add("site", table([0, 2, 4], hold=True, gain=[2, 5, 5]))
        system.add("probe", probe_fmu(tmp_path / "probe.fmu", kind), parameters={"u": 3, "gain": 2})
        if is_driven:
            system.connect("site.gain", "probe.gain")
        else:
            system.schedule("probe.gain", at=2, set=5)
        return column(system.run(4), "probe.through")

    assert run(is_driven=True) == run(is_driven=False)
    assert len(set(run(is_driven=True))) > 1


class Named(Model):
    sampled = True
    Q_kW: float = Input(0.0, "W")
    other: float = Input(0.0, "W")

    def step(self, t, dt):
        pass


def test_a_column_named_exactly_like_the_input_keeps_its_numbers_in_an_expression_too():
    system = System(1)
    system.add("d", Table(pd.DataFrame({"time": [0, 9], "Q_kW": [60, 60]})))
    system.add("m", Named(), native=False)
    system.connect("max(d.Q_kW, 0)", "m.Q_kW")
    system.connect("max(d.Q_kW, 0)", "m.other")
    with system.start() as simulation:
        assert (simulation["m.Q_kW"], simulation["m.other"]) == (60, 60_000)


def test_a_restored_snapshot_repeats_the_run():
    system = System(1)
    system.add("watch", Stopwatch(), native=False)
    system.add("sum", Integrator(), step=3, native=False)
    system.connect("2 * watch.y - sum.y / 9", "sum.u", reduce="mean")
    with system.start() as simulation:
        simulation.advance(4)
        saved, ends = simulation.snapshot(), []
        for _ in range(2):
            simulation.restore(saved)
            simulation.advance(8)
            ends.append(simulation["sum.y"])
    assert ends[0] == ends[1] != 0


@pytest.mark.parametrize(("source", "target"), [("a.y + 1", "b.u"), ("a.y", "b.gain")])
def test_an_ssp_is_refused_rather_than_written_without_them(tmp_path, source, target):
    system = System(1)
    system.add("a", Gain())
    system.add("b", Gain())
    system.add("site", table([0, 9], x=[0, 1]))
    system.connect(source, target)
    with pytest.raises(SetupError, match="SSP cannot carry"):
        export_ssp(system, tmp_path / "s.ssp")
