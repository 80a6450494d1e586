"""One offline HTML page, and the blocks it is made of. A `str` is always shown as text; `Html` is markup."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from cosim.results.headline import RoundOff
from cosim.results.page_figures import fitted
from cosim.results.writing import replacing

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# The browser itself refuses any request, whatever a figure asks for. WebGL traces need eval.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
_HEAD = f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
"""
_PLOT = '<div class="plot"></div>'
_LONGEST_TEXT = 4000


class Html(str):
    """Markup that is safe to put in a page as it is."""


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """An element. `class_` and `marker_end` stand for `class` and `marker-end`; None is left out."""
    listed = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "".join(map(_markup, children))
    return Html(f"<{name}{listed}>{inside}</{name}>")


def clipped(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"


def some(names: Sequence[str], count: int = 6) -> str:
    if len(names) > count:
        return f"{', '.join(names[:count])} and {len(names) - count:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def shown(value: object) -> str:
    """A value for people: five significant digits, and a dash for none."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, RoundOff):
        return "~0"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value + 0.0:,.5g}"
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    return value if isinstance(value, str) else str(value)


def paragraph(*text: str) -> Html:
    return tag("p", *text)


def banner(text: str, kind: Literal["error", "warning", "note"], heading: str = "") -> Html:
    return tag("div", tag("strong", f"{heading} ") if heading else "", text, class_=f"banner {kind}")


def bullets(texts: Iterable[str]) -> Html:
    items = [tag("li", text) for text in texts]
    return tag("ul", *items) if items else Html()


def facts(values: Mapping[str, object]) -> Html:
    """A few labelled values in a row, for the top of a page."""
    return tag("dl", *(_pair(*item) for item in values.items()), class_="facts")


def listing(values: Mapping[str, object], caption: str = "", limit: int = 2000) -> Html:
    """Many named values, in as many columns as fit."""
    if not values:
        return Html()
    pairs = tag("dl", *(_pair(*item) for item in islice(values.items(), limit)))
    return tag("div", _caption(caption), pairs, _more(len(values) - limit), class_="card listing")


def table(
    columns: Sequence[object], rows: Iterable[Sequence[object]], caption: str = "", limit: int = 1000
) -> Html:
    """Columns of numbers are aligned right. Rows beyond `limit` are counted, not shown."""
    listed = list(rows)
    if not listed:
        return Html()
    kinds = [
        "number" if all(isinstance(cell, int | float | None) for cell in column) else None
        for column in zip(*listed[:limit], strict=True)
    ]

    def row(name: str, cells: Sequence[object]) -> Html:
        return tag("tr", *(tag(name, shown(c), class_=kind) for c, kind in zip(cells, kinds, strict=True)))

    body = tag("tbody", *(row("td", cells) for cells in listed[:limit]))
    grid = tag("div", tag("table", tag("thead", row("th", columns)), body), class_="scroll")
    return tag("div", _caption(caption), grid, _more(len(listed) - limit), class_="card")


def side_by_side(*blocks: Html) -> Html:
    """Blocks in a row that wraps."""
    return tag("div", *blocks, class_="row") if any(blocks) else Html()


def folded(label: str, *blocks: Html) -> Html:
    return tag("details", tag("summary", label), *blocks) if any(blocks) else Html()


def figure(plot: "Figure | Mapping[str, Any]", max_bytes: int = 1_000_000, height: int = 350) -> Html:
    """A plotly figure in the page's style. Its lines are decimated to fit, and else it is left out."""
    title, encoded = fitted(plot, max_bytes, height)
    if encoded is None:
        advice = f"is left out: it takes more than {max_bytes / 1e6:.2g} MB. Bin or average its data first."
        return banner(f"The plot {title!r} {advice}" if title else f"A plot {advice}", "warning")
    data = tag("script", Html(encoded), type="application/json")
    return tag("figure", tag("figcaption", title), Html(_PLOT), data, class_="card")


def write_page(
    path: Path, title: str, sections: Mapping[str, Sequence[Html]], lead: Sequence[Html] = ()
) -> None:
    """Write `lead` under the title, then each section that is not empty."""
    with replacing(path) as file:
        for piece in _pieces(title, {name: blocks for name, blocks in sections.items() if any(blocks)}, lead):
            file.write(piece.encode(errors="replace"))


def _pieces(title: str, sections: Mapping[str, Sequence[Html]], lead: Sequence[Html]) -> Iterator[str]:
    """The page bit by bit, since each tag around the whole would copy its megabytes."""
    from plotly.offline import get_plotlyjs

    anchors = {heading: "-".join(heading.lower().split()) for heading in sections}
    style = tag("style", asset("blocks.css"), asset("page.css"))
    yield _HEAD + tag("title", title) + style + "</head><body>"
    yield tag("nav", *(tag("a", heading, href=f"#{anchor}") for heading, anchor in anchors.items()))
    yield "<main>" + tag("header", tag("h1", title), *lead)
    for heading, blocks in sections.items():
        yield f'<section id="{escape(anchors[heading])}">' + tag("h2", heading)
        yield from map(_markup, blocks)
        yield "</section>"
    yield "</main>"
    if any(_PLOT in block for blocks in (lead, *sections.values()) for block in blocks):
        yield from ("<script>", get_plotlyjs(), "</script>", tag("script", asset("page.js")))
    yield "</body></html>\n"


def _markup(block: str) -> str:
    return block if isinstance(block, Html) else escape(clipped(block, _LONGEST_TEXT), quote=False)


def _pair(name: str, value: object) -> Html:
    return tag("div", tag("dt", name), tag("dd", shown(value)))


def _caption(text: str) -> Html:
    return tag("h3", text) if text else Html()


def _more(count: int) -> Html:
    return paragraph(f"{count:,} more are not shown.") if count > 0 else Html()


def asset(name: str) -> Html:
    return Html(files("cosim.results").joinpath(name).read_text(encoding="utf-8"))
