"""What the lines above and below a table say of it: legends, units and codes."""

import re
from collections.abc import Sequence
from itertools import pairwise

from cosim.base.spelling import key, scaled_unit

BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}")
_UNIT = r"(units?|unite|unidad|einheit|eenheid)"
_CODE = re.compile(
    r"(?:missing|no ?(?:data|value)|\bNA code|fill.?value|fehl(?:wert|kennung)|ontbrekend|manquant)"
    r"\D*?(-?9{2,}(?:\.\d+)?)\b",
    re.IGNORECASE,
)


def legends(prose: Sequence[str], headers: Sequence[str]) -> list[str]:
    """For each column, what a line such as "T = Temperature (in 0.1 degC)" or "#C2 Speed" says of it."""
    by_name: dict[str, str] = {}
    by_number: dict[int, str] = {}
    header_line = key(" ".join(headers)[:2000])[:200]
    for whole in prose:
        if key(whole[:2000])[:200] == header_line:
            continue
        line = whole[:2000].replace("\xa0", " ").lstrip('#%/ \t"').rstrip(',;\t "')
        if numbered := re.match(r"(?:C|[Cc]ol(?:umn)?\.? ?)([0-9]{1,5})\b[\s:=-]*(.+)", line):
            by_number.setdefault(int(numbered[1]), numbered[2])
        line = re.sub(r"^[0-9]{1,3}\. ", "", line)
        for split in (r" ?[=:.]\s|\s\s|\t|=", r"(?<=[A-Z0-9_]{2}) "):
            name, *text = re.split(split, line, maxsplit=1)
            if text:
                by_name.setdefault(name.strip(), text[0].lstrip("=: "))
        if re.match(r"units?\b", line, re.IGNORECASE):
            by_name |= dict(re.findall(r"\b(\w+) (in [^,;]+)", line))
    by_key = {key(name): text for name, text in by_name.items() if len(name) > 2}
    by_key |= {name[:-5]: f"({value})" for name, value in details(prose) if name.endswith("units")}
    return [
        by_name.get(header) or by_key.get(key(header) or "?", "") if header else by_number.get(number, "")
        for number, header in enumerate(headers, 1)
    ]


def details(prose: Sequence[str]) -> list[tuple[str, str]]:
    """(name, value) from each row of names that stands above a row of values."""
    rows = [[cell.strip(' "#') for cell in re.split(r"[,;\t]", line[:5000])] for line in prose[:100]]
    pairs = [zip(names, values, strict=False) for names, values in pairwise(rows) if len(names) > 2]
    return [(key(name), value) for pair in pairs for name, value in pair]


def unit_in(legend: str) -> tuple[str, float] | None:
    """The unit and factor in a sentence."""
    brackets = [
        next(part for part in match.groups() if part is not None) for match in BRACKETS.finditer(legend)
    ]
    stated = [part for part in brackets if part.startswith("in ")]
    after_in = [
        " ".join(match[1].split()[:count]).rstrip(".,;)")
        for match in re.finditer(r"\bin (?=(.{1,40}))", legend)
        for count in (3, 2, 1)
    ]
    for candidate in (*stated, *reversed(brackets), *after_in):
        if not candidate.isdigit() and (unit := scaled_unit(candidate)):
            return unit
    tenths = re.search(r"\(in (0\.0{0,5}1) ", legend)
    return ("", float(tenths[1])) if tenths else None


def title_unit(prose: Sequence[str]) -> tuple[str, str] | None:
    """The unit in a title such as "Load in MW" or "Unit: kWh", and that title, if just one is stated."""
    found = {}
    listed = [f"Unit: {value}" for name, value in details(prose) if re.fullmatch(_UNIT, name)]
    for line in (*prose[:10], *listed):
        title = re.sub(rf"(?i)^{_UNIT}\W*[:=,;\t]\W*", "in ", line[:200].strip('#,;\t "'))
        # Two cells are a name and its value, as in "Capacity (kW),5" or "Rating (kW): 5".
        if re.search(r"[;\t=]|,\S|[)\]:] *[-0-9.]+$", title) or not (unit := unit_in(title)):
            continue
        if re.search(r"\bin W [a-z]", title):  # as in "Meters in W wing"
            continue
        if unit[1] == 1 and re.search(r"[kMG]W|Wh|var|/|deg[CF]|^W$", unit[0]):  # not the PA of "sites in PA"
            found[unit[0]] = line[:200].strip('#,;\t "')
    stated = {line.strip() for line in prose[:100] if re.match(rf"(?i){_UNIT} ?[:=]", line)}  # one a channel
    return next(iter(found.items())) if len(found) == 1 and len(stated) < 2 else None


def missing_codes(prose: Sequence[str]) -> list[float]:
    return [float(code[1]) for line in prose if (code := _CODE.search(line[:300]))]
