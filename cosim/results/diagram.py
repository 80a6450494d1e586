"""The wiring diagram: a box for each component with its step, and a line for each connected pair."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

from cosim.base.duration import format_duration
from cosim.results.diagram_layout import BOX_HEIGHT, Edge, Layout, lay_out
from cosim.results.page import Html, clipped, paragraph, tag

MAX_BOXES = 30
_MAX_LINES = 150
_PAGE_WIDTH = 1140
_NARROWEST_GAP, _WIDEST_GAP = 44, 150
_MARGIN = 20
_SMALLEST_SCALE = 0.72  # a diagram that would have to shrink further scrolls instead
_KEY = {"data": "data", "sampled": "sampled: outputs apply at once", "continuous": "steps over an interval"}

Record = Mapping[str, Any]


@dataclass(frozen=True)
class _Box:
    name: str
    model: str
    step: str
    style: str
    tooltip: str

    @property
    def width(self) -> float:
        return 18 + max(9.3 * len(self.name), 6.7 * len(self.model), 6.7 * len(self.step), 50)


def wiring_diagram(components: Sequence[Record], connections: Sequence[Record]) -> Html:
    if not components:
        return Html()
    groups, remarks = _grouped(components)
    boxes = {members[0]["name"]: _box(members) for members in groups}
    box_of = {member["name"]: members[0]["name"] for members in groups for member in members}
    carried: dict[Edge, list[str]] = {}
    for source, target, _ in whole_arrays(connections):
        ends = source.partition(".")[0], target.partition(".")[0]
        if ends[0] in box_of and ends[1] in box_of:
            carried.setdefault((box_of[ends[0]], box_of[ends[1]]), []).append(f"{source} → {target}")
    if len(carried) > _MAX_LINES:
        remarks.append(f"Only {_MAX_LINES} of the {len(carried)} connected pairs are drawn.")
        carried = dict(list(carried.items())[:_MAX_LINES])
    styles = {box.style for box in boxes.values()}
    key = [tag("span", text, class_=s) for s, text in _KEY.items() if s in styles and len(styles) > 1]
    if carried:
        key.append(tag("span", "Hover over a line to see its signals."))
    drawing = tag("div", _svg(boxes, carried), class_="scroll")
    return tag("div", drawing, tag("p", *key, class_="key"), *map(paragraph, remarks), class_="card")


def whole_arrays(connections: Sequence[Record]) -> list[tuple[str, str, bool]]:
    """Source, target and whether it is a mean, with the connections of an array's elements as one."""
    alike: dict[tuple[str, str, bool], list[Record]] = {}
    for link in connections:
        source, target = (re.sub(r"\[[0-9, ]+\]$", "[…]", link[end]) for end in ("from", "to"))
        alike.setdefault((source, target, link["mean"]), []).append(link)
    return [
        (
            links[0]["from"] if len({link["from"] for link in links}) == 1 else source,
            links[0]["to"] if len(links) == 1 else target,
            mean,
        )
        for (source, target, mean), links in alike.items()
    ]


def _grouped(components: Sequence[Record]) -> tuple[list[list[Record]], list[str]]:
    """The components of each box, and what a reader must be told about that."""
    if len(components) <= MAX_BOXES:
        return [[component] for component in components], []
    alike: dict[object, list[Record]] = {}
    for component in components:
        alike.setdefault(tuple(value for key, value in component.items() if key != "name"), []).append(
            component
        )
    groups = list(alike.values())
    remarks = [f"Of the {len(components):,} components, those with the same model and step share a box."]
    if left_out := sum(map(len, groups[MAX_BOXES:])):
        remarks.append(f"{left_out:,} components are not drawn.")
    return groups[:MAX_BOXES], remarks


def _box(members: Sequence[Record]) -> _Box:
    first = members[0]
    names = _first_few([member["name"] for member in members], ", ")
    name = clipped(first["name"], 24) if len(members) == 1 else f"{len(members):,} components"
    if first["step_s"] is None:
        return _Box(name, "table", "", "data", names)
    step = f"step {format_duration(first['step_s'])}" if first["step_s"] else "no step"
    style = "sampled" if first["sampled"] else "continuous"
    return _Box(name, clipped(first["model"], 28), step, style, f"{names}\n{first['model']}, {first['kind']}")


def _first_few(texts: Sequence[str], separator: str, count: int = 16) -> str:
    return separator.join([*texts[:count], *([f"and {len(texts) - count:,} more"] if texts[count:] else [])])


def _svg(boxes: Mapping[str, _Box], carried: Mapping[Edge, list[str]]) -> Html:
    order = {name: index for index, name in enumerate(boxes)}

    def likely_feedback(edge: Edge) -> tuple[bool, bool]:
        source, target = edge
        measurement = boxes[source].style == "continuous" and boxes[target].style == "sampled"
        return measurement, order[source] > order[target]

    layout = lay_out(list(boxes), sorted((e for e in carried if e[0] != e[1]), key=likely_feedback))
    widths = [0.0] * (max(layout.column.values()) + 1)
    for name, box in boxes.items():
        widths[layout.column[name]] = max(widths[layout.column[name]], box.width)
    gap = min(max((_PAGE_WIDTH - sum(widths)) / len(widths), _NARROWEST_GAP), _WIDEST_GAP)
    lefts = list(accumulate((width + gap for width in widths), initial=0.0))
    sides = {place: (lefts[i], lefts[i] + widths[i]) for place, i in layout.column.items()}
    width = round(lefts[-1] - gap + 4)
    height = round(max(y + BOX_HEIGHT / 2 * (place in boxes) for place, y in layout.y.items()) + _MARGIN + 8)
    arrow = tag(
        "marker",
        tag("path", d="M0 0L8 4L0 8z"),
        id="arrow",
        markerWidth=8,
        markerHeight=8,
        refX=8,
        refY=4,
        orient="auto-start-reverse",
        markerUnits="userSpaceOnUse",
    )
    return tag(
        "svg",
        tag("defs", arrow),
        *_lines(layout, sides, carried),
        *(_drawn_box(box, *sides[name], layout.y[name]) for name, box in boxes.items()),
        class_="wiring",
        role="img",
        aria_label="Wiring diagram",
        viewBox=f"-2 {-_MARGIN} {width} {height}",
        style=f"max-width:{width}px;min-width:{width * _SMALLEST_SCALE:.0f}px",
    )


def _drawn_box(box: _Box, left: float, right: float, y: float) -> Html:
    rows = [
        (text, style) for text, style in ((box.name, "name"), (box.model, None), (box.step, "step")) if text
    ]
    top, middle = y + 4.5 - 8.5 * (len(rows) - 1), f"{(left + right) / 2:.1f}"
    frame = {"x": left, "y": y - BOX_HEIGHT / 2, "width": right - left, "height": BOX_HEIGHT, "rx": 6}
    return tag(
        "g",
        tag("title", box.tooltip),
        tag("rect", **{key: f"{value:.1f}" for key, value in frame.items()}),
        *(tag("text", text, x=middle, y=f"{top + 17 * i:.1f}", class_=s) for i, (text, s) in enumerate(rows)),
        class_=box.style,
    )


def _lines(
    layout: Layout, sides: Mapping[Hashable, tuple[float, float]], carried: Mapping[Edge, list[str]]
) -> list[Html]:
    ports, lines = _ports(layout), []
    for edge, signals in carried.items():
        if edge[0] == edge[1]:
            x, y = sum(sides[edge[0]]) / 2, layout.y[edge[0]] - BOX_HEIGHT / 2
            lines.append(_line(f"M{x + 16:.1f} {y:.1f}c0 -20 -32 -20 -32 0", signals, False, True))
            continue
        route, both_ways = layout.routes[edge], edge[::-1] in carried
        backward = route[0] != edge[0]
        if backward and both_ways:
            continue  # the two directions share one line
        path = ""
        for left, right in pairwise(route):
            x0, y0, x1, y1 = sides[left][1], ports[left, right], sides[right][0], ports[right, left]
            middle = (x0 + x1) / 2  # the level stubs keep arrowheads square to their box
            path += f"{'L' if path else 'M'}{x0:.1f} {y0:.1f}h6"
            path += f"C{middle:.1f} {y0:.1f} {middle:.1f} {y1:.1f} {x1 - 6:.1f} {y1:.1f}h6"
        lines.append(_line(path, signals + carried.get(edge[::-1], []), backward or both_ways, not backward))
    return lines


def _ports(layout: Layout) -> dict[tuple[Hashable, Hashable], float]:
    """The height at which a place meets the line to each neighbour. A box spreads them along its side."""
    sides: dict[tuple[Hashable, bool], dict[Hashable, None]] = {}
    for left, right in (link for route in layout.routes.values() for link in pairwise(route)):
        sides.setdefault((left, True), {})[right] = None
        sides.setdefault((right, False), {})[left] = None
    ports = {}
    for (place, _), others in sides.items():
        pitch = min(12.0, (BOX_HEIGHT - 8) / len(others)) if isinstance(place, str) else 0.0
        for index, other in enumerate(sorted(others, key=layout.y.__getitem__)):
            ports[place, other] = layout.y[place] + pitch * (index - (len(others) - 1) / 2)
    return ports


def _line(path: str, signals: Sequence[str], at_start: bool, at_end: bool) -> Html:
    arrows = {
        "marker_start": "url(#arrow)" if at_start else None,
        "marker_end": "url(#arrow)" if at_end else None,
    }
    visible = tag("path", d=path, class_="link" if at_end else "link back", **arrows)
    return tag("g", tag("title", _first_few(signals, "\n")), visible, tag("path", d=path, class_="reach"))
