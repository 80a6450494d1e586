"""The name and unit of each column, from its header, a row of units, or a legend beside the table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from cosim.base.errors import suggest
from cosim.base.spelling import key, scaled_unit, unit_named, words
from cosim.series.options import HeaderUnit
from cosim.series.sheet.prose import BRACKETS, legends, unit_in
from cosim.series.sheet.quantities import suits

if TYPE_CHECKING:
    from cosim.series.sheet.grid import Grid

TIME_WORDS = re.compile(
    r"time|date|stamp|zeit|datum|fecha|tijd|tiempo|^temps|horodat|epoch|tnow|elapsed|tidspunkt|czas|время|дата"
    r"|时间|時間|日時|시간|^(t|ts|tid|dt|ds|data|utc|aika|unix|mtu)$"
)
# Short endings are units only after a word that calls for them: compare current_a with phase_a.
_NEEDS = {
    "degC": r"temp|^t\b|^t(amb|air|cell)|bulb|dew|ambient",
    "degF": r"temp|^t\b|bulb|dew",
    "K": r"temp|^t\b",
    "A": r"curr|strom|^i\b",
    "V": r"volt|spannung|^[uv]\b|ocv",
    "m": r"height|depth|level|head|length|distance|altitude|elevation",
    "Pa": r"pres|^p\b",
    "var": r"reactive|^q\b",
    "VA": r"apparent|power|^s\b",
    "W": r"^(?!wind$|.*(speed|velocity))",
    **dict.fromkeys(("s", "ms", "us", "min", "h", "d"), TIME_WORDS.pattern + "|duration"),
    **dict.fromkeys(("uA", "uAh"), r"curr|strom|^[iq]\b|capacity|charge"),
    **dict.fromkeys(
        ("t", "g", "L", "N", "J", "cd", "ft", "knot", "mA", "cEUR", "rad"), r"fuel|mass|curr|speed|angle"
    ),
}
_LETTER = re.compile(r"(.*)[(\[]([A-Za-z0-9])[)\]](.*)")
_FUNCTION = re.compile(r"(der|pre|previous|abs|sqrt|sin|cos|exp|log|delay)\(.*\)")
_WIDE_BRACKETS = str.maketrans("（）［］〔〕【】", "()[][][]")


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""
    factor: float = 1.0  # 0.1 for values in tenths
    stem: str = ""  # the name less an ending such as _kw
    legend: str = ""  # what the file says of the column elsewhere
    guess: HeaderUnit | None = None  # unless more than the header states that unit


def headings_of(grid: "Grid") -> list[Heading]:
    """One for each column, with names that differ."""
    if grid.literal:
        found = [
            Heading(header or f"column{n + 1}", grid.units.get(n, ""))
            for n, header in enumerate(grid.headers)
        ]
    else:
        # Beside "Power (B)" or "Power (2)", the brackets of "Power (A)" or "Power (1)" hold no unit either.
        letters = [_LETTER.fullmatch(header[:300]) for header in grid.headers]
        lettered = {parts.group(1, 3) for parts in letters if parts and not unit_named(parts[2])}
        found = [
            _heading(grid, column, legend, parts is not None and parts.group(1, 3) in lettered)
            for column, (legend, parts) in enumerate(
                zip(legends(grid.prose, grid.headers), letters, strict=True)
            )
        ]
        phases = {header[:-1] for header in grid.headers if re.search(r"[_ ][bB]$", header)}  # i_a beside i_b
        found = [
            Heading(header) if header[:-1] in phases and one.guess and one.guess.is_ending else one
            for header, one in zip(grid.headers, found, strict=True)
        ]
        found = _with_slashed_units(grid.headers, found)
    counts = Counter(heading.name for heading in found)
    seen: set[str] = set()
    for column, heading in enumerate(found):
        name = (grid.headers[column] or heading.name) if counts[heading.name] > 1 else heading.name
        while name in seen:
            name = f"{name} (column {column + 1})"
        seen.add(name)
        found[column] = replace(heading, name=name, stem=heading.stem or heading.name)
    return found


def _with_slashed_units(headers: Sequence[str], found: list[Heading]) -> list[Heading]:
    """Beside "time/s", the V of "Ewe/V" is a unit too, though its name does not call for one."""
    pairs = [*zip(headers, found, strict=True)]
    if not any(heading.unit and header.startswith(f"{heading.name}/") for header, heading in pairs):
        return found
    slashed = []
    for header, heading in pairs:
        stem, _, after = header.partition("/")
        is_ratio = len(stem) < 2 or re.fullmatch(r"d[A-Zt]", after)  # as in F/A and dQ/dV
        unit = None if heading.unit or is_ratio else unit_named(after)
        guess = HeaderUnit(header, unit or "")
        slashed.append(replace(heading, unit=unit, stem=stem, guess=guess) if unit else heading)
    return slashed


def column_named(grid: "Grid", names: Sequence[Heading], wanted: str, option: str) -> int:
    """The column that an option gives by its name, header or number."""
    numbers = [str(column + 1) for column in range(len(names))]
    for texts in ([heading.name for heading in names], numbers, grid.headers):
        if found := [column for column, text in enumerate(texts) if key(text) == key(wanted)]:
            return next((column for column in found if names[column].name == wanted), found[-1])
    raise grid.fault(f"`{option}`: there is no column {wanted!r}. {suggest(wanted, [n.name for n in names])}")


def names_time(*texts: str) -> bool:
    return any(TIME_WORDS.search(key(text[:100])) for text in texts)


def header_words(header: str) -> list[str]:
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)
    return words(
        re.sub(r"(?i)(ending|endtime|starttime)", lambda m: f" {m[0].lower().removesuffix('time')} ", apart)
    )


def _heading(grid: "Grid", column: int, legend: str, is_lettered: bool) -> Heading:
    header = grid.headers[column].translate(_WIDE_BRACKETS)
    explained = unit_in(legend)
    if not header:
        name = re.split(r" in | at | \(| \[|\. ", legend)[0].strip()
        heading = Heading(name or f"column{column + 1}", *(explained or ("", 1.0)))
    else:
        heading = split_header(header)
        if heading.unit:
            guess = HeaderUnit(grid.headers[column], heading.unit, bool(heading.guess), heading.factor)
            heading = replace(heading, guess=guess)
        if is_lettered and heading.unit in (letter := _LETTER.sub(r"\2", header), unit_named(letter)):
            heading = Heading(header)
        if explained and heading.unit != explained[0] and not (heading.unit and " " in header):
            heading = Heading(header, *explained)
        elif explained and heading.factor == 1 and heading.unit == explained[0]:
            heading = replace(heading, factor=explained[1], guess=None)
    below = grid.units.get(column, "").strip("-")  # a dash there may just fill the cell
    unit, factor = scaled_unit(below.strip("[]()")) or (below.strip("[]") if below[:1] == "[" else "", 1.0)
    if unit and heading.unit in ("", unit):
        heading = replace(heading, unit=unit, factor=heading.factor if factor == 1 else factor, guess=None)
    elif unit and unit not in heading.unit.split("/"):
        text = (
            f"{header!r} is read in {heading.unit}, though {below!r} stands below it. See FILE#COLUMN[UNIT]."
        )
        grid.warn(text)
        heading = replace(heading, guess=heading.guess and replace(heading.guess, other=unit))
    return replace(heading, legend=legend)


def split_header(header: str) -> Heading:
    """The headers "load [kW]", "load (kW)" and "load in kW" name `load`; "load_kw" keeps its name."""
    if _FUNCTION.fullmatch(header):
        return Heading(header)
    brackets = list(BRACKETS.finditer(header[:300]))
    for match in reversed(brackets):
        inner = next(text for text in match.groups() if text is not None).strip()
        before = header[: match.start()]
        argument = re.fullmatch(r"\S\([hHniI]\)", header[match.start() - 1 : match.end()])  # as in G(h)
        if inner.isdigit() and match[2] and before.endswith(" ") and (ending := _ending(before.strip())):
            return replace(ending, name=header, stem=ending.name)  # a channel, as in "Energy Wh (1)"
        if inner.isdigit() and (inner != "1" or not before.endswith(" ")):  # as in x[1]
            continue
        if match[2] and _is_label(inner, before):
            continue
        said = unit_named(inner.rpartition(" in ")[2])  # as in "Usage (real energy in kWh)"
        unit = scaled_unit(inner) or ((said, 1.0) if said and suits(header, said) else None)
        if unit and not (argument and not names_time(before)):
            return Heading(before.strip(" _,-") or header[match.end() :].strip() or header, *unit)
    for match in re.finditer(r"\s(?:in|en)\s|\s?/\s?|,\s", header[:300], re.IGNORECASE):
        before, after = header[: match.start()].strip(), header[match.end() :]
        unit = scaled_unit(after)
        if before and unit and (match[0] != "/" or (_fits(unit[0], before) and not _ending(before))):
            return Heading(before, *unit)
        if before and unit and _is_prefixed(after) and not _ending(before):
            return Heading(header, *unit, stem=before)
    if ending := _ending(header):
        return ending
    remarked = re.fullmatch(r"([^,(]+), ([^,(]+) \(.*\)", header[:300])  # as in "Temp, °F (serial 123)"
    if (
        remarked
        and (unit := scaled_unit(remarked[2]))
        and (len(remarked[2]) > 1 or _fits(unit[0], remarked[1]))
    ):
        return Heading(header, *unit, stem=remarked[1])
    for match in reversed(brackets):
        price = re.fullmatch(r"[^\s/]{1,5}/[kMG]?Wh", match[2] or "")  # in a currency that is not known here
        text = price[0] if price else match[1]
        if text and not text.replace(",", "").isdigit() and header[: match.start()].strip():
            return Heading(header[: match.start()].strip(), text.strip())  # pint may know it
    return Heading(header)


def _is_label(text: str, before: str) -> bool:
    """Whether what looks like a unit is a lag, as in "Forecast (D-1)", or a phase, as in "Voltage (A)"."""
    if re.fullmatch(r"[DHJMNWjt]-\d", text):
        return True
    quantity = re.search(r"(power|voltage|current|energy|frequency|^[uvi])$", " ".join(words(before)))
    return bool(quantity and text.upper() in [*"ACLNST"] and not _fits(unit_named(text) or "", before))


def _is_prefixed(text: str) -> bool:
    """Whether it is spelled as only a unit is: mA and mAmps, but not the ma of a moving average."""
    return re.match(r"[muµμ]A|[mM]illi|mamp", text) is not None


def _ending(header: str) -> Heading | None:
    """A unit in the last words: _kw, _m_s, _w_per_kwp, " EUR/MWh"."""
    tokens = list(re.finditer(r"[^_\s]+", header[-300:]))
    for count in (3, 2, 1):
        last = [token[0] for token in tokens[-count:]]
        if len(last) < count or (count == 3 and last.pop(1).lower() != "per"):
            continue
        stem = header[: len(header) - len(header[-300:]) + tokens[-count].start()].strip("_ ")
        unit = unit_named("/".join(last))
        if count == 2 and unit and not _is_ratio(unit):
            unit = unit_named(" ".join(last)) if last[0].lower().startswith("deg") else None
        if unit == "ms" and re.search(r"wind|speed|gust", stem.lower()):
            unit = "m/s"
        plain = last[-1] in ("1", "-") or (not stem and len(header) < 2)
        # Modelica's C.v and port_a.T are no products of units, and the French J-1 is yesterday.
        is_path = unit and "." in last[-1] and not re.search(r"^1$|/|^k?N\*m$|[AWr]\*h$|^Pa\*s$", unit)
        if not unit or plain or is_path or _is_label(last[-1].strip("()"), ""):
            continue
        if _fits(unit, stem) or _is_prefixed(last[0]) or re.search(r"°|deg", header[len(stem) :].lower()):
            return Heading(header, unit, stem=stem, guess=HeaderUnit(header, unit, is_ending=True))
    return None


def _is_ratio(unit: str) -> bool:
    """Whether two words make a ratio, as in price_eur_mwh but not in phase_a_kw or load_kw_min."""
    return bool(
        re.fullmatch(
            r"c?[A-Z]{3}/(.?Wh?|L|kg|t|m3|h)|.?(Wh?|J)/(c?m2|.?Wp)|(k?m|mm|m3|L|kg|rad)/[shd]|k?g/(m3|.Wh)",
            unit,
        )
    )


def _fits(unit: str, stem: str) -> bool:
    return unit not in _NEEDS or re.search(_NEEDS[unit], " ".join(words(stem))) is not None
