import logging

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import load_scenario
from orchestrator.ssp import read_ssp
from tests.support.fmus import probe_files, probe_fmu, write_zip
from tests.support.fmus_from_pypi import gemseo_fmu
from tests.support.ssd import (
    NAMESPACES,
    binding,
    bindings,
    component,
    connect,
    connections,
    connectors,
    elements,
    linear,
    mapped,
    parameter_set,
    ssd,
    system,
    tag,
    write_ssp,
)

SOURCE = component("a", bindings({"y": 3, "u": 3}))  # at rest, so it gives 3 W throughout


def values(path, *names, **changes):
    with load_scenario(path, **changes).start() as sim:
        sim.advance(0.25)
        return [sim[name] for name in names]


def parameters(path):
    return {name: entry["parameters"] for name, entry in read_ssp(path)["components"].items()}


@pytest.mark.parametrize("reverse", [False, True])
def test_a_signal_leaves_one_system_and_enters_another_however_it_is_written(ssp, reverse):
    def link(start, end, *content):
        return connect(*((end, start) if reverse else (start, end)), *content)

    left = system(
        "left", connectors(out="output"), elements(SOURCE), connections(link("a.y", "out", linear(2, 1)))
    )
    right = system(
        "right",
        connectors(feed="input"),
        elements(component("b")),
        connections(link("feed", "b.u", linear(10))),
    )
    path = ssp(elements(left, right), connections(link("left.out", "right.feed", linear(-1, 0.5))))
    assert values(path, "right/b.u") == [(-(3 * 2 + 1) + 0.5) * 10]


TO_SI = {"": None, "W": (1, 0), "kW": (1000, 0), "horse": (750, 0), "biased": (2, 10)}
HOPS = st.tuples(st.sampled_from(list(TO_SI)), st.integers(-3, 3), st.integers(-3, 3), st.booleans())


@settings(max_examples=25)
@given(st.lists(HOPS, min_size=1, max_size=4))
def test_a_chain_of_units_and_transformations_equals_taking_each_hop_in_turn(tmp_path_factory, hops):
    """The hops lead ever deeper into systems, and the last reaches the probe's input, in W."""
    hops = [*hops[:-1], ("W", *hops[-1][1:])]
    value, unit = 3.0, "W"
    for target, factor, offset, suppress in hops:
        if unit and target and not suppress:
            value = (value * TO_SI[unit][0] + TO_SI[unit][1] - TO_SI[target][1]) / TO_SI[target][0]
        value, unit = value * factor + offset, target if suppress else target or unit
    inner = component("b")
    for depth in reversed(range(len(hops))):
        _, factor, offset, suppress = hops[depth]
        wire = connect(
            "u" if depth else "a.y",
            "b.u",
            linear(factor, offset),
            suppressUnitConversion=str(suppress).lower(),
        )
        content = elements(inner, "" if depth else SOURCE), connections(wire)
        inner = system("b", connectors(u=f"input {hops[depth - 1][0]}"), *content)
    path = write_ssp(tmp_path_factory.mktemp("chain") / "s.ssp", ssd(*content))
    assert values(path, "/".join("b" * len(hops)) + ".u") == [pytest.approx(value, abs=1e-6)]


@pytest.mark.parametrize(("suppress", "expected"), [("false", 0.003 * 2 + 1), ("true", 3 * 2 + 1)])
def test_the_units_of_the_fmus_convert_unless_that_is_suppressed(ssp, tmp_path, suppress, expected):
    in_kw = probe_fmu(tmp_path / "kw.fmu", replace={'start="0" unit="W"': 'start="0" unit="kW"'})
    path = ssp(
        elements(SOURCE, component("b", source="kw.fmu")),
        connections(connect("a.y", "b.u", linear(2, 1), suppressUnitConversion=suppress)),
        files={"kw.fmu": in_kw.read_bytes()},
    )
    assert values(path, "b.u") == [pytest.approx(expected, rel=1e-15)]


def test_a_suppressed_conversion_joins_any_units_and_a_local_is_a_source(ssp, tmp_path):
    in_metres = probe_fmu(tmp_path / "m.fmu", replace={'start="0" unit="W"': 'start="0" unit="m"'})
    path = ssp(
        elements(SOURCE, component("b", source="m.fmu"), component("c", bindings({"u": 5})), component("d")),
        connections(
            connect("a.y", "b.u", linear(2), suppressUnitConversion="true"), connect("d.u", "c.der(y)")
        ),
        files={"m.fmu": in_metres.read_bytes()},
    )
    to_b, to_d, slope = values(path, "b.u", "d.u", "c.der(y)")
    assert (to_b, to_d) == (6, slope)
    assert slope > 3


def test_a_connector_gives_its_unit_to_a_variable_and_a_contradiction_is_said(ssp, caplog):
    path = ssp(
        elements(
            component("a", connectors(through="output horse", y="output kW"), bindings({"y": 3, "u": 3})),
            component("b"),
            component("c"),
        ),
        connections(connect("a.through", "b.u"), connect("a.y", "c.u")),
    )
    assert values(path, "b.u", "c.u") == [2250, 3000]
    assert "a.y is in W by its FMU, and in kW by the SSP" in caplog.text
    assert "a.through" not in caplog.text


def test_outer_and_later_bindings_take_precedence(ssp, caplog):
    own = bindings({"tau": 1, "gain": 1, "limit": 1, "period": 1}, {"gain": 2, "limit": 2, "period": 2})
    inner = system("s", bindings({"a.limit": 3, "a.period": 3}), elements(component("a", own)))
    outer = bindings(binding({"period": 4, "nothing": 0, "time": 0}, prefix="s.a."), {"x.y": 0})
    found = parameters(ssp(outer, elements(inner)))
    assert found == {"s/a": {"tau": 1, "gain": 2, "limit": 3, "period": 4}}
    assert "ignored: nothing, time." in caplog.text
    assert "ignored: x.y." in caplog.text


def test_a_name_with_two_meanings_sets_both(ssp):
    path = ssp(bindings({"s.a.tau": 5}), elements(system("s", elements(component("a"))), component("s.a")))
    assert parameters(path) == {"s/a": {"tau": 5}, "s_a": {"tau": 5}}


def test_a_mapping_renames_converts_and_transforms_and_drops_the_rest(ssp):
    units = '<v:Units><c:Unit name="mine"><c:BaseUnit kg="1" m="2" s="-3" factor="20"/></c:Unit></v:Units>'
    entries = [
        tag("m:MappingEntry", linear(2, 1), source="p.load", target="a.u"),
        tag("m:MappingEntry", linear(2, 1), source="p.load", target="b.u", suppressUnitConversion="true"),
        tag(
            "m:MappingEntry", mapped("Enumeration", {"off": "on"}), source="p.mode", target="a.Enumeration_in"
        ),
        tag("m:MappingEntry", mapped("Integer", {4: 7}), source="p.count", target="a.Integer_in"),
        tag("m:MappingEntry", mapped("Boolean", {"false": "true"}), source="p.on", target="a.Boolean_in"),
    ]
    given = {
        "load": '<v:Real value="3" unit="mine"/>',
        "mode": '<v:Enumeration value="off"/>',
        "count": '<v:Integer value="4"/>',
        "on": '<v:Boolean value="0"/>',
        "a.tau": 9,
    }
    files = {
        "resources/my values.ssv": parameter_set(given, units),
        "resources/é.ssm": f"<m:ParameterMapping {NAMESPACES}>{''.join(entries)}</m:ParameterMapping>",
    }
    mapping = tag("ParameterMapping", source="resources/%C3%A9.ssm")
    bound = bindings(binding(None, mapping, source="resources/my%20values.ssv", prefix="p."))
    path = ssp(bound, elements(component("a"), component("b")), files=files, typed=True)
    names = "a.u", "b.u", "a.Enumeration_in", "a.Integer_in", "a.Boolean_in", "a.tau"
    assert values(path, *names) == [121, 7, 2, 7, True, 1]


def test_a_value_on_a_system_connector_flows_to_parameters_and_inputs(ssp):
    inner = system(
        "s",
        connectors(p="parameter", q="parameter", power="input kW"),
        bindings({"p": 1, "power": 2}),
        elements(component("a", bindings({"tau": 7, "gain": 8}))),
        connections(connect("p", "a.tau", linear(2)), connect("q", "a.gain"), connect("power", "a.u")),
    )
    path = ssp(
        connectors(top="parameter"), bindings({"top": 5}), elements(inner), connections(connect("top", "s.p"))
    )
    assert parameters(path) == {"s/a": {"tau": 10, "gain": 8, "u": 2000}}


def test_systems_by_reference_to_a_file_an_archive_a_variant_and_an_id(ssp, tmp_path):
    def inner(tau, source):
        return ssd(bindings({"a.tau": tau, "a.gain": tau}), elements(component("a", source=source)))

    variant = {"B.ssd": inner(4, "resources/probe.fmu")}
    archive = write_ssp(tmp_path / "inner.ssp", inner(3, "resources/probe.fmu"), variant)
    path = ssp(
        elements(
            component("file", bindings({"a.gain": 9}), source="resources/sub/in.ssd"),
            component("archive", source="inner.ssp", type="application/x-ssp-package"),
            component("variant", source="inner.ssp#B.ssd"),
            component("copy", source="#one", type="application/x-ssp-definition"),
            system("first", bindings({"a.tau": 5}), elements(component("a")), id="one"),
        ),
        files={"resources/sub/in.ssd": inner(2, "../probe.fmu"), "inner.ssp": archive.read_bytes()},
    )
    names = "file/a.tau", "file/a.gain", "archive/a.tau", "variant/a.tau", "copy/a.tau", "first/a.tau"
    assert values(path, *names) == [2, 9, 3, 4, 5, 5]


def test_a_loose_ssd_with_values_inside_its_fmu_and_undeclared_prefixes(tmp_path):
    bare = parameter_set({"u": '<v:Real value="6" unit="[kW]"/>'}).replace(NAMESPACES, "")
    write_zip(tmp_path / "fmus" / "my probe.fmu", {**probe_files(), "resources/own.ssv": bare})
    own = bindings(binding(source="resources/own.ssv", sourceBase="component"))
    (tmp_path / "system").mkdir()
    path = tmp_path / "system" / "one.ssd"
    path.write_text(ssd(elements(component("a", own, source="..\\fmus\\my%20probe.fmu"))), "utf-16")
    assert values(path, "a.u") == [6000]


def test_a_signal_dictionary_joins_two_levels(ssp):
    def reference(kind):
        return tag("SignalDictionaryReference", connectors(power=kind), name="bus", dictionary="signals")

    entry = tag("b:DictionaryEntry", '<c:Real unit="kW"/>', name="power")
    dictionary = tag("SignalDictionary", tag("b:SignalDictionary", entry), name="signals")
    inner = system(
        "s", elements(component("b"), reference("inout")), connections(connect("b.u", "bus.power"))
    )
    wire = connections(connect("a.y", "bus.power", linear(1, 1)))
    path = ssp(elements(SOURCE, reference("input"), inner), wire, tag("SignalDictionaries", dictionary))
    assert values(path, "s/b.u") == [pytest.approx(1003)]


def test_arrays_structural_parameters_and_the_types_of_fmi_3(ssp):
    given = {
        "matrix": '<v:Float64 value="1 2 3  4 5 6"/><c:Dimension size="2"/><c:Dimension size="3"/>',
        "vector": '<v:Float64 value="1 10 100"/><c:Dimension size="3"/>',
        "UInt64_in": f'<v:UInt64 value="{2**40}"/>',
        "Float32_in": '<v:Float32 value="0.5"/>',
        "String_in": '<v:String><v:Value value=" a &lt; b "/></v:String>',
        "Binary_in": '<v:Binary value="00ff"/>',
    }
    path = ssp(
        connectors(size="structuralParameter", corner="parameter"),
        bindings({"size": '<v:UInt64 value="3"/>', "corner": 7}),
        elements(component("a", bindings(given)), component("b"), component("c")),
        connections(
            connect("size", "a.n"),
            connect("a.product", "b.vector"),
            connect("c.vector", "a.product", linear(2), startIndices="0", endIndices="1"),
            connect("corner", "c.matrix", endIndices="1 0"),
        ),
        kind="3",
        typed=True,
        arrays=True,
    )
    names = "b.vector[0]", "b.vector[1]", "c.vector[0]", "c.vector[1]", "c.matrix[2]"
    assert values(path, *names) == [321, 654, 1308, 0, 7]
    outputs = (f"a.{kind}_out" for kind in ("UInt64", "Float32", "String", "Binary"))
    assert values(path, *outputs) == [2**40, 0.5, " a < b ", b"\x00\xff"]


@pytest.mark.parametrize(
    ("flag", "mode", "expected"), [("true", "on", [False, 1]), ("false", "off", [True, 2])]
)
def test_boolean_and_enumeration_mappings_on_connections(ssp, flag, mode, expected):
    given = {
        "Boolean_in": f'<v:Boolean value="{flag}"/>',
        "Enumeration_in": f'<v:Enumeration value="{mode}"/>',
    }
    path = ssp(
        elements(component("a", bindings(given)), component("b")),
        connections(
            connect("a.Boolean_out", "b.Boolean_in", mapped("Boolean", {"true": "false", "false": "true"})),
            connect(
                "a.Enumeration_out", "b.Enumeration_in", mapped("Enumeration", {"on": "off", "off": "on"})
            ),
        ),
        typed=True,
    )
    assert values(path, "b.Boolean_out", "b.Enumeration_out") == expected


def annotated(content):
    return f'<Annotations><c:Annotation type="tool" xmlns:t="urn:tool">{content}</c:Annotation></Annotations>'


def test_steps_come_from_the_annotations_of_osp_and_omsimulator(ssp):
    osp = annotated('<t:Algorithm><t:FixedStepAlgorithm baseStepSize="0.1"/></t:Algorithm>')
    oms = annotated('<t:SimulationInformation><t:FixedStepMaster stepSize="0.5"/></t:SimulationInformation>')
    hinted = component("b", annotated('<t:StepSizeHint value="0.2"/>'))
    parts = elements(component("a"), hinted, system("s", elements(component("c")), oms))
    path = ssp(parts, after=tag("DefaultExperiment", osp, startTime=1, stopTime=3))
    final = load_scenario(path).run().final
    assert [final[name] for name in ("a.steps", "b.steps", "s/c.steps", "a.start")] == [20, 10, 4, 1]
    assert load_scenario(ssp(elements(component("a")), oms)).run().final["a.steps"] == 2


@pytest.mark.parametrize(("kind", "steps", "said"), [("2", 4, "component prefers"), ("1", 500, "1/500")])
def test_the_step_and_stop_that_stand_in_are_said(ssp, caplog, kind, steps, said):
    caplog.set_level(logging.INFO, "cosim")
    assert load_scenario(ssp(elements(component("a")), kind=kind, after="")).run().final["a.steps"] == steps
    assert said in caplog.text
    assert "names no stop time" in caplog.text


def test_two_openmodelica_halves_give_the_whole(tmp_path):
    halves = [component(f"m{i}", source=gemseo_fmu(f"MassSpringSubSystem{i}").as_uri()) for i in (1, 2)]
    wires = connections(connect("m1.x1", "m2.x1"), connect("m2.x2", "m1.x2"))
    (tmp_path / "masses.ssd").write_text(ssd(elements(*halves), wires))
    coupled = load_scenario(tmp_path / "masses.ssd", step="1ms", stop=2).run().final["m1.x1"]
    whole = (
        load_scenario(gemseo_fmu("MassSpringSystem"), step="1ms", stop=2).run().final["MassSpringSystem.x1"]
    )
    assert coupled == pytest.approx(whole, rel=1e-3)
