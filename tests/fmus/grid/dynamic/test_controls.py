"""Each control against its transfer function, and the machines against each other."""

import numpy as np
import pytest

from cosim import SetupError
from fmus.grid.phasor import Integrator
from fmus.grid.phasor.exciters import Exdc2, Ieeex1, Sexs
from fmus.grid.phasor.governors import Degov1, Hygov, Tgov1
from fmus.grid.phasor.machines import Genrou, Gensal
from tests.support.grids import advance, raw, started

S = 1j * np.array([0.1, 1.0, 5.0])


def response(control, respond):
    """Its linearised frequency response at S. `respond` maps a small input to its output."""
    states = [one for one in vars(control).values() if isinstance(one, Integrator)]

    def at(nudge):
        for state, change in zip(states, nudge[1:], strict=True):
            state.value += change
        found = np.array([respond(nudge[0]), *(state.rate for state in states)])
        for state, change in zip(states, nudge[1:], strict=True):
            state.value -= change
        return found

    assert at(np.zeros(len(states) + 1))[1:] == pytest.approx(0, abs=1e-10)  # it starts in a steady state
    m = np.column_stack([(at(nudge) - at(-nudge)) / 2e-7 for nudge in 1e-7 * np.eye(len(states) + 1)])
    return np.array(
        [m[0, 0] + m[0, 1:] @ np.linalg.solve(s * np.eye(len(states)) - m[1:, 1:], m[1:, 0]) for s in S]
    )


def governed(governor):
    governor.start(0.6)
    assert governor.respond(0.6, 0.0, 0.6) == pytest.approx(0.6)
    return response(governor, lambda speed: governor.respond(0.6, speed, 0.6))


def excited(exciter):
    exciter.start(2.5, 1.0)
    assert exciter.respond(1.0, 1.0, 0.0, 2.5) == pytest.approx(2.5)
    return response(exciter, lambda change: exciter.respond(1.0, 1.0 + change, 0.0, 2.5))


def test_tgov1():
    assert governed(Tgov1(damping=0.3)) == pytest.approx(
        -20 * (1 + 2.1 * S) / (1 + 0.5 * S) / (1 + 7 * S) - 0.3
    )


@pytest.mark.parametrize("values", [{}, {"feedback": 1, "te": 0.1}, {"t2": 0, "t6": 0, "td": 0, "droop": 0}])
def test_degov1_with_its_exact_dead_time(values):
    g = Degov1(**values)
    forward = (1 + g.t3 * S) / (1 + g.t1 * S + g.t1 * g.t2 * S**2)
    forward *= g.k * (1 + g.t4 * S) / (S * (1 + g.t5 * S) * (1 + g.t6 * S))
    closed = forward if g.feedback else forward / (1 + g.droop * forward)
    assert governed(g) == pytest.approx(-closed * np.exp(-g.td * S), rel=1e-5)


def test_hygov():
    g, opening = Hygov(), 0.6 / 1.2 + 0.08
    forward = (1 + g.tr * S) / (g.temporary_droop * g.tr * S * (1 + g.tf * S))
    gate = -forward / (1 + g.droop * forward) / (1 + g.tg * S)
    turbine = g.at * (1 - (opening - g.qnl) * g.tw * S) / (1 + opening * g.tw * S / 2)
    assert governed(g) == pytest.approx(gate * turbine - g.damping * opening, rel=1e-5)


def test_sexs():
    assert excited(Sexs()) == pytest.approx(-100 * (1 + S) / (1 + 10 * S) / (1 + 0.1 * S), rel=1e-5)


@pytest.mark.parametrize("kind", [Exdc2, Ieeex1])
def test_the_dc_exciters_with_saturation(kind):
    e = kind(tr=0.02, tb=2, tc=1, e1=2, se1=0.125, e2=3, se2=0.75)  # x S(x) = (x - 1.5)²
    forward = e.ka * (1 + S) / (1 + 2 * S) / (1 + e.ta * S) / (e.ke + 2 * (2.5 - 1.5) + e.te * S)
    assert excited(e) == pytest.approx(
        -forward / (1 + forward * e.kf * S / (1 + S)) / (1 + 0.02 * S), rel=1e-5
    )


@pytest.mark.parametrize("kind", [Genrou, Gensal])
@pytest.mark.parametrize(("voltage", "saturation"), [(1.0, 0.1), (1.2, 0.4), (0.5, 0.0)])
def test_the_open_circuit_curve_passes_through_the_given_points(kind, voltage, saturation):
    _, field = kind(s10=0.1, s12=0.4).start_windings(complex(voltage), 0j)
    assert field == pytest.approx(voltage * (1 + saturation))


@pytest.mark.parametrize("kind", [Genrou, Gensal])
def test_a_saturated_machine_starts_at_rest(kind):
    machine = kind(s10=0.1, s12=0.4, resistance=0.01, exciter=Ieeex1(), governor=Hygov())
    machine.start(1.0 + 0.3j, 0.8 + 0.3j, 0.0)
    machine.source()
    machine.respond(1.0 + 0.3j, 0.0, 314.0)
    assert machine.unrest() < 1e-10
    assert machine.power() == pytest.approx(800 + 300j)


INFINITE_BUS = raw({1: 3, 2: 2}, [(1, 0, 1e4, 0.01), (2, 70, 100, 0.25)], [(1, 2, 0.01, 0.3)])


def test_gensal_is_a_round_rotor_without_its_slow_q_winding(tmp_path):
    def swing(machine):
        grid = started(tmp_path, INFINITE_BUS, f"1 GENCLS 1 0 0 /\n2 {machine} /", fault_duration=0.1)
        return advance(grid, 0.7, bus_2_fault=True).gen_2_1_power

    salient = swing("GENSAL 1 6 0.05 0.1 3 0 1.1 0.7 0.3 0.22 0.12 0 0")
    assert salient == pytest.approx(swing("GENROU 1 6 0.05 1 0.1 3 0 1.1 0.7 0.3 0.7 0.22 0.12 0 0"), abs=1)
    assert abs(salient - 70e3) > 5e3


def test_an_exciter_stays_at_its_ceiling_and_does_not_wind_up(tmp_path):
    dynamics = "1 GENCLS 1 0 0 /\n2 GENSAL 1 6 0.05 0.1 30 0 1.1 0.7 0.3 0.22 0.12 0 0 /\n"
    dynamics += "2 SEXS 1 1 0 200 0.05 0 3 /"
    grid = advance(started(tmp_path, INFINITE_BUS, dynamics), 0.2, gen_2_1_voltage_change=0.5)
    assert grid.gen_2_1.exciter.field.value == 3.0
    assert advance(grid, 0.01, gen_2_1_voltage_change=0.0).gen_2_1.exciter.field.value < 2.9


def test_a_very_short_time_constant_shortens_the_step(tmp_path):
    def power(lag):
        dynamics = f"1 GENCLS 1 0 0 /\n2 GENCLS 1 3 0 /\n2 TGOV1 1 0.05 {lag} 1 0 0 0 0 /"
        return advance(started(tmp_path, INFINITE_BUS, dynamics), 0.3, gen_2_1_power_change=1e4).gen_2_1_power

    assert power(0.001) == pytest.approx(power(0), abs=100)


@pytest.mark.parametrize(
    ("kind", "values"),
    [(Genrou, {"xl": 0.4}), (Gensal, {"s10": 0.4, "s12": 0.1}), (Tgov1, {"vmin": 2}), (Degov1, {"t1": 0})],
)
def test_impossible_constants_are_refused(kind, values):
    with pytest.raises(SetupError, match=kind.__name__):
        kind(**values)
