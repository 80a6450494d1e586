import math

import numpy as np
import pytest

from cosim import Input, Model, Output, SetupError, System
from examples.two_masses import error_of, simulate
from fmus import Bus, IdealStorage
from tests.support.models import Integrator, column, table
from tests.support.small_fmus import input_, output, small_fmu


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [{"coupling": "jacobi"}, {}, {"iterate": True}], ids=str)
def test_the_two_mass_oscillator_converges_with_order_two(coupling):
    errors = [error_of(simulate(step, extrapolate=True, **coupling)) for step in (0.02, 0.01, 0.005)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.15)


class Source(Model):
    wave: float = Output(0.0)
    jump: float = Output(0.0)
    whole: int = Output(0)
    fall: float = Output(4.0, min=0.0)

    def step(self, t, dt):
        self.wave, self.jump = math.sin(t + dt), 10.0 * (t + dt >= 3)
        self.whole, self.fall = self.whole + 1, max(self.fall - dt, 0.0)


class Seen(Model):
    u: float = Input(0.0)
    y: float = Output(0.0)

    def initialize(self):
        self.y = self.u

    def step(self, t, dt):
        self.y = self.u


def pair(signal, reader, steps=(1, 1), sampled=False, **options):
    system = System(coupling="jacobi", extrapolate=True)
    system.add("source", Source(), step=steps[0], sampled=sampled, native=False)
    system.add("site", table([0, 10], ramp=[0, 10]))
    system.add("held", table([0, 2, 10], hold=True, level=[1, 5, 5]))
    system.add("reader", reader, step=steps[1], **options)
    system.connect(signal, "reader.u")
    return system


@pytest.mark.parametrize("ratio", [(1, 1), (4, 1), (1, 4), (2, 3)])
def test_it_is_of_order_two_between_any_steps(ratio):
    def error(step):
        system = pair("source.wave ** 2", Integrator(), [f"{one}/{step}s" for one in ratio], native=False)
        return abs(system.run(1.2).final["reader.y"] - (0.6 - math.sin(2.4) / 4))

    assert error(200) < error(100) / 3 < 1e-3


@pytest.mark.parametrize(
    ("signal", "sampled", "expected"),
    [
        ("source.jump", False, [0, 0, 0, 0, 10, 10, 10]),
        ("source.whole", False, [0, 0, 1, 2, 3, 4, 5]),
        ("source.fall", False, [4, 4, 3, 1.5, 0.5, 0, 0]),
        ("source.fall", True, [4, 3, 2, 1, 0, 0, 0]),
        ("held.level", False, [1, 1, 1, 5, 5, 5, 5]),
        ("site.ramp", False, [0, 0.5, 1.5, 2.5, 3.5, 4.5, 5.25]),
    ],
)
def test_jumps_bounds_and_held_signals(signal, sampled, expected):
    result = pair(signal, Seen(), sampled=sampled, native=False).run(5.5)
    assert column(result, "reader.y") == expected


@pytest.mark.parametrize("kernel", [True, False])
def test_an_fmu_that_takes_derivatives_gets_the_value_and_its_slope(tmp_path, kernel):
    setter = (
        "static double given; fmi2Status fmi2SetRealInputDerivatives(void *c, const unsigned r[], size_t n,"
        " const int order[], const double x[]) { given = x[0]; return r[0] || order[0] != 1 ? 3 : 0; }"
    )
    variables = {"u": input_(), "y": output(0), "slope": output(0)}
    fmu = small_fmu(
        tmp_path / "m.fmu",
        variables,
        flags='canInterpolateInputs="true"',
        top=setter,
        step="y = u; slope = given;",
    )
    result = pair("3 * site.ramp", fmu).run(2.5, kernel=kernel)
    assert column(result, "reader.y") == [0, 0, 3, 6]
    assert column(result, "reader.slope") == pytest.approx([0, 3, 3, 3])


def test_the_bundled_plants_still_balance():
    system = System("10min", extrapolate=True)
    system.add("site", table([0, 1800, 3600], "kW", load=[0, 90, 10]))
    system.add("store", IdealStorage(capacity=1000, initial_soc=0.5), native=False)
    system.add("bus", Bus(), native=False)
    for source, target in (
        ("site.load", "store.setpoint"),
        ("site.load", "bus.demand"),
        ("store.power", "bus.generation"),
    ):
        system.connect(source, target)
    system.kpi("short", "maximum(abs(site.load - store.power))")
    result = system.run("1h")
    assert result.final["bus.served_energy"] == pytest.approx(47.5)
    assert [result.final["bus.unserved_energy"], result.kpis["short"]] == pytest.approx([0, 0], abs=1e-12)


def test_it_does_not_go_with_error_control():
    with pytest.raises(SetupError, match="fixed length"):
        System(1, extrapolate=True, step_tolerance=1e-3)
