import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim import RunError, Series, SetupError, System, Table
from tests.support.signals import Sink, fed

UNARY = ["-({})", "abs({})", "not ({})", *(f"{name}({{}})" for name in ("sqrt", "exp", "log", "sin", "cos"))]
UNARY += ["floor({})", "ceil({})", "round({})", "({}) ** 2"]
BINARY = [f"({{}}) {sign} ({{}})" for sign in ("+", "-", "*", "/", "%", "<", "<=", ">", ">=", "==", "!=")]
BINARY += ["min({}, {})", "max({}, {})", "sum({}, {})", "(({}) > 0 and ({}) > 0)", "(({}) > 0 or ({}) > 0)"]
TERNARY = ["({}) if ({}) else ({})", "clip({}, {}, {})", "({}) < ({}) <= ({})"]
TEXTS = st.recursive(
    st.sampled_from(["s.a", "s.b", "s.c", "2", "0.3", "pi"]),
    lambda inner: st.one_of(
        st.builds(str.format, st.sampled_from(forms), *[inner] * count)
        for count, forms in enumerate((UNARY, BINARY, TERNARY), 1)
    ),
    max_leaves=8,
)
NUMBERS = st.sampled_from([0.0, 1.0, -2.5, 0.5]) | st.floats(-50, 50, allow_subnormal=False, width=32)


def by_python(text, **values):
    scope = {
        **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "pi")},
        **{f.__name__: lambda x, f=f: float(f(x)) for f in (math.floor, math.ceil, round)},
        "sum": lambda a, b: a + b,
        "clip": lambda x, low, high: min(max(x, low), high),
        "s": type("Signals", (), values),
    }
    return float(eval(text, scope))


@settings(max_examples=250)
@given(TEXTS, NUMBERS, NUMBERS, NUMBERS)
def test_both_runners_give_what_python_gives(text, a, b, c):
    text, values = f"({text}) + 0 * s.a", {"a": a, "b": b, "c": c}
    try:
        expected = by_python(text, **values)
    except (ArithmeticError, ValueError):
        for kernel in (True, False):
            with pytest.raises(RunError, match="has no value"):
                fed(text, kernel=kernel, **values)
    else:
        assert fed(text, kernel=True, **values) == fed(text, kernel=False, **values) == expected


@pytest.mark.parametrize(
    ("text", "unit", "values", "expected"),
    [
        ("s.a + s.b", "kW", {"a": (2, "MW"), "b": (500, "W")}, 2000.5),
        ("s.a * s.b", "EUR/h", {"a": (80, "EUR/MWh"), "b": (500, "kW")}, 40),
        ("s.a * s.b", "kW", {"a": (400, "V"), "b": (10, "A")}, 4),
        ("s.a * s.b", "kWh", {"a": (25, "%"), "b": (2, "MWh")}, 500),
        ("s.a * s.b", "W", {"a": (60, "rpm"), "b": (1, "Nm")}, math.tau),
        ("s.a * s.b", "kW", {"a": (100, "N.m"), "b": (1500, "rpm")}, 5 * math.pi),
        ("0.5 * 2[kg.m2] * s.b**2", "kJ", {"b": (1500, "rpm")}, (50 * math.pi) ** 2 / 1000),
        ("s.a / s.b", "N.m", {"a": (math.pi, "kW"), "b": (1500, "rpm")}, 20),
        ("s.a * s.b", "m/s", {"a": (60, "rpm"), "b": (2, "m")}, 2 * math.tau),
        ("s.a / 2[s]", "Hz", {"a": (720, "deg")}, 1),
        ("s.a / 2[s]", "rad/s2", {"a": (60, "rpm")}, math.pi),
        ("s.a * 2[s]", "deg", {"a": (60, "rpm")}, 720),
        ("s.a > 12[ct/kWh]", "", {"a": (121, "EUR/MWh")}, 1),
        ("0.5 * (s.a - 0[K]) / (s.a - s.b)", "1", {"a": (45, "degC"), "b": (5, "degC")}, 318.15 / 80),
        ("s.a / 30[min]", "kW", {"a": (1, "MWh")}, 2000),
        ("1 - s.a / s.b", "%", {"a": (250, "kWh"), "b": (1, "MWh")}, 75),
        ("sqrt(s.a**2 + s.b**2)", "kW", {"a": (3, "MW"), "b": (4000, "kW")}, 5000),
        ("0.6[kg/m3] * 2[m2] * s.a**3", "W", {"a": (36, "km/h")}, 1200),
        ("max(s.a, s.b, 0)", "kW", {"a": (0.2, "MW"), "b": (150, "kW")}, 200),
        ("s.a > 150[kW]", "", {"a": (0.2, "MW")}, 1),
        ("sin(s.a)", "", {"a": (30, "deg")}, 0.5),
        ("s.a - s.b", "K", {"a": (25, "degC"), "b": (20, "degC")}, 5),
        ("s.a - s.b", "K", {"a": (300, "K"), "b": (20, "degC")}, 6.85),
        ("(s.a + s.b) / 2", "K", {"a": (30, "degC"), "b": (10, "degC")}, 293.15),
        ("s.a + 9[delta_degF]", "K", {"a": (20, "degC")}, 298.15),
        ("s.a + s.b / 2[kW/K]", "degF", {"a": (5, "degC"), "b": (10, "kW")}, 50),
        ("2[kW/K] * (20[degC] - s.a)", "kW", {"a": (41, "degF")}, 30),
        ("min(s.a, -5[degC])", "K", {"a": (300, "K")}, 268.15),
        ("s.a + s.b", "widgets", {"a": (1, "widgets"), "b": (2, "widgets")}, 3),
    ],
)
def test_units(text, unit, values, expected, caplog):
    assert fed(text, unit, **values) == pytest.approx(expected, rel=1e-12)
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("s.p + s.e", "kW", "s.e is in kWh, which cannot be converted to kW"),
        ("s.e / 4", "kW", r"as in 4\[h\]"),
        ("s.p * s.p", "kW", r"is in kW\*kW, which cannot"),
        ("exp(s.p)", "", "cannot be converted to 1"),
        ("s.p ** 0.5", "", r"Divide s.p by 1\[kW\]"),
        ("s.t - 20", "K", "a temperature or a difference"),
        ("s.t + 5[K]", "degC", "delta_degC"),
        ("300[K] + 0 * s.p / 1[kW/K] - 5[K]", "degC", "a temperature or a difference"),
        ("3.5[1] + 0.08 * s.t", "", r"scaled by a number in 1/K"),
        ("s.p * 4.18[kJ/kgK]", "kW", "is not known"),
        ("s.p^2", "", "Write a power"),
        ("sum(s.p)", "", "a KPI takes the integral"),
        ("s.p + s.pp", "kW", "has no column 'pp'"),
        ("s.p + (s.p", "kW", "parentheses"),
        ("s.p + 4 kW", "kW", "an operator is missing"),
        ("s.p + 4kW", "kW", "an operator is missing"),
        ("s.p ^ 2 + 1", "kW", r"Write a power with \*\*"),
        ("s.p = 2", "", "write =="),
        ("s.p +", "kW", "ends too early"),
        ("maximum(s.p, 0)", "kW", "only a KPI.*use max"),
        ("max(s.p)", "kW", "two values or more"),
        ("sine(s.p)", "", "Did you mean 'sin'"),
        ("2 * 3", "", "reads no signal"),
        ("sink.u + 1", "", "is an input"),
        ("__import__('os').getcwd() + s.p", "", "no meaning in an expression"),
        ("s.p.__class__ + 1", "", "has no column"),
        ("(" * 500 + "s.p + 1" + ")" * 500, "", "cannot be read|nested too deeply"),
    ],
)
def test_refusals(text, unit, message):
    with pytest.raises(SetupError, match=message):
        fed(text, unit, p=(1, "kW"), e=(1, "kWh"), t=(20, "degC"))


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("s.big * 1000", "kW", "so does the conversion of its units"),
        ("2 * pi * s.f", "rad/s", "so does the conversion of its units"),
        ("s.big - 100", "kW", "100 has no unit, and is taken to be in MW"),
        ("s.big + s.q", "MW", "mixes kvar and MW"),
        ("0.45 * s.t / 40[delta_degC]", "1", "not from absolute zero"),
        ("s.t - s.k", "degC", "s.k is taken as a temperature"),
        ("s.k - s.k / 2 - s.k / 2", "degC", "taken as a difference of temperatures"),
        ("1 - s.soc", "", "is taken as 1 %"),
        ("s.t * 2[kW/K]", "kW", "not from absolute zero"),
    ],
)
def test_a_doubtful_expression_warns(text, unit, message, caplog):
    fed(text, unit, big=(1, "MW"), f=(50, "Hz"), q=(1, "kvar"), k=(5, "K"), soc=(40, "%"), t=(20, "degC"))
    assert message in caplog.text


def test_without_conversion_numbers_are_taken_as_they_are():
    options = {"convert": False, "gain": 2, "offset": 1}
    assert fed("s.a + s.b", "V", options=options, a=(1, "MW"), b=(2, "kWh")) == 7


@pytest.mark.parametrize(
    ("text", "expected"),
    [("my site.a-b", 5), ("my site.a - my site.b", -1), ("2 * my site.a-b", 10), ("my site.der(x) + 1", 8)],
)
def test_an_exact_name_wins_over_the_operators_in_it(text, expected):
    system, values = System(1), {"a": 1, "b": 2, "a-b": 5, "der(x)": 7}
    system.add("my site", Table([Series(name, [0, 9], [x, x]) for name, x in values.items()]))
    system.add("sink", Sink(), native=False)
    system.connect(text, "sink.u")
    assert system.run(1).final["sink.y"] == expected


def test_a_difference_is_not_taken_for_a_column_with_a_number():
    assert fed("s.load - 2", load=10, load_2=99) == 8
    assert fed("s.Load-2", load=10, load_2=99) == 99


def test_a_sum_of_a_thousand_signals():
    values = {f"x{i}": (i, "kW" if i % 2 else "W") for i in range(1000)}
    expected = sum(i if i % 2 else i / 1000 for i in range(1000))
    assert fed(" + ".join(f"s.{name}" for name in values), "kW", **values) == pytest.approx(expected)
