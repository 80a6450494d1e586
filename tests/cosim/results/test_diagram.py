from itertools import combinations, pairwise
from xml.etree import ElementTree

from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.results.diagram import whole_arrays, wiring_diagram
from cosim.results.diagram_layout import lay_out
from tests.support.results import component, connection


def drawn(components, pairs):
    links = [connection(f"{source}.y", f"{target}.u") for source, target in pairs]
    return ElementTree.fromstring(wiring_diagram(components, links))


def boxes(card):
    """Name: left, top, right, bottom."""
    found = {}
    for group in card.findall(".//g[rect]"):
        x, y, width, height = (float(group.find("rect").get(key)) for key in ("x", "y", "width", "height"))
        found[group.find("text").text] = (x, y, x + width, y + height)
    return found


def test_a_loop_reads_from_the_controller_to_the_plant_and_shows_each_step():
    components = [
        component("plant", step=0.2),
        component("valve", step=1 / 60),
        component("pi", "Pi", 900, True),
    ]
    card = drawn(components, [("plant", "pi"), ("pi", "valve"), ("valve", "plant")])
    assert sorted(boxes(card), key=boxes(card).get) == ["pi", "valve", "plant"]
    assert {"step 0.2s", "step 1/60s", "step 15min"} <= set(card.itertext())
    (back,) = card.findall(".//path[@class='link back']/..")
    assert back.find("title").text == "plant.y → pi.u"
    assert "marker-start" in back.find("path").attrib


@settings(max_examples=50)
@given(st.integers(1, 9), st.data())
def test_any_graph_has_every_line_and_no_box_on_another_or_off_the_drawing(count, data):
    names = [f"c{index}" for index in range(count)]
    pairs = data.draw(st.lists(st.tuples(*[st.sampled_from(names)] * 2), max_size=20, unique=True))
    card = drawn([component(name) for name in names], pairs)
    assert sorted(boxes(card)) == names
    for a, b in combinations(boxes(card).values(), 2):
        assert a[2] < b[0] or b[2] < a[0] or a[3] < b[1] or b[3] < a[1]
    x, y, width, height = map(float, card.find(".//svg").get("viewBox").split())
    assert all(
        x <= b[0] and y <= b[1] and b[2] <= x + width and b[3] <= y + height for b in boxes(card).values()
    )
    told = [line for title in card.findall(".//g[path]/title") for line in title.text.splitlines()]
    assert sorted(told) == sorted(f"{source}.y → {target}.u" for source, target in pairs)


def test_parallel_chains_do_not_cross():
    layout = lay_out(list("abcdef"), [("a", "d"), ("b", "c"), ("c", "e"), ("d", "f")])
    assert len({layout.y[one] < layout.y[other] for one, other in ("ab", "dc", "fe")}) == 1


def test_a_thousand_components_share_boxes_or_are_counted_as_left_out():
    names = [f"c{index}" for index in range(1000)]
    ring = list(pairwise([*names, names[0]]))
    assert list(boxes(drawn([component(name) for name in names], ring))) == ["1,000 components"]
    unlike = drawn([component(name, model=name) for name in names], ring)
    assert len(boxes(unlike)) == 30
    assert "970 components are not drawn." in unlike.itertext()


def test_the_elements_of_an_array_are_listed_as_one_connection():
    links = [connection("site.load", f"mpc.ahead[{index}]") for index in range(24)]
    links += [connection("a.v[0]", "b.w[0]"), connection("a.v[1]", "b.w[1]"), connection("a.y", "b.w[2]")]
    assert [link[:2] for link in whole_arrays(links)] == [
        ("site.load", "mpc.ahead[…]"),
        ("a.v[…]", "b.w[…]"),
        ("a.y", "b.w[2]"),
    ]
