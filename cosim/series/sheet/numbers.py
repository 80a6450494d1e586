"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from cosim.base.spelling import unit_named
from cosim.series.sheet.cells import LONGEST_VALUE, Cells, Floats, Mask, Shape, shape_of
from cosim.series.sheet.row_units import RowUnits

_MISSING = re.compile(
    r"[-—_.*?/ ]*|n[./]?[aevd]\.?|k\.? ?a\.?|s/d|-?nan|nat|null|none|nil|missing|no ?data"
    r"|(not |un)available|<na>|\\n|[+-]?(inf|infinity|∞)|#[a-z/0 ]+[!?]?|#+|err:0+",
    re.IGNORECASE,
)
FLAGS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0, "on": 1.0, "off": 0.0, "wahr": 1.0, "falsch": 0.0}
_NUMBER = re.compile(
    r"'?(?P<open>\()?(?P<sign>[+-])? ?(?P<money>[€$£])? ?(?P<inner>-)?(?P<digits>[.,]?0(?:[0.,' ]*0)?\.?)"
    r"(?:[eEdD](?P<exponent>[+-]?0{1,3}))?(?P<minus>-)?(?(open)\)) ?(?P<unit>[^-+0.,:/ ].*)?"
)
_DIGITS = {
    mark: re.compile(rf"(0*|0{{1,3}}(?P<group>[{other}' ])(0{{2,3}}(?P=group))*000)([{mark}]0*)?")
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Form:
    """What the shape of a number says."""

    places: dict[str, tuple[int | str, ...]]  # for each decimal mark that fits, how to spell the number
    unit: str
    first_digit: int


def is_missing(shape: str) -> bool:
    return len(shape) <= LONGEST_VALUE and _MISSING.fullmatch(shape) is not None


def is_flag(shape: str) -> bool:
    return shape.lower() in FLAGS


@lru_cache(maxsize=4096)
def number_form(shape: str) -> Form | None:
    parts = _NUMBER.fullmatch(shape) if len(shape) <= LONGEST_VALUE else None
    if not parts:
        return None
    beside = parts["unit"] or parts["money"] or ""
    unit = unit_named(beside.replace("m0", "m2")) if beside else ""
    if unit is None:
        return None
    sign = ["-"] if parts["open"] or parts["minus"] or parts["inner"] or parts["sign"] == "-" else []
    exponent: list[int | str] = ["e", *range(*parts.span("exponent"))] if parts["exponent"] else []
    places = {}
    for mark, pattern in _DIGITS.items():
        fit = pattern.fullmatch(parts["digits"])
        if fit and not (exponent and fit["group"]):
            kept = [place for place in range(*parts.span("digits")) if shape[place] in ("0", mark)]
            places[mark] = (*sign, *("." if shape[place] == mark else place for place in kept), *exponent)
    return Form(places, unit, parts.start("digits")) if places else None


@dataclass
class Numbers:
    """A column of cells, studied. What its decimal mark is may take the other columns to settle."""

    cells: Cells
    missing: Collection[str] = ()
    proof: dict[str, int] = field(default_factory=dict)  # decimal mark -> a row that only it explains
    open_row: int | None = None  # a row such as 1.234, whose value depends on the mark
    odd_row: int | None = None  # a row that is no number
    is_text: bool = False
    units: set[str] = field(default_factory=set)  # that are written in the cells

    def __post_init__(self) -> None:
        self._plain = self.cells.plain_numbers()
        self._forms: list[tuple[Shape, Form | float]] = []
        if self._plain is not None:
            self._study_plain()
            return
        sample = [shape_of(cell) for cell in self.cells.sample() if cell not in self.missing]
        sample = [shape for shape in sample if not is_missing(shape)]
        self.is_text = bool(sample) and not any(number_form(shape) or is_flag(shape) for shape in sample)
        if not self.is_text:
            self._study_shapes()

    @property
    def is_switch(self) -> bool:
        """Whether its cells are words such as on and off, between which nothing lies."""
        return bool(self._forms) and all(isinstance(form, float) for _, form in self._forms)

    def row_units(self) -> RowUnits:
        names, codes = ["", *sorted(self.units)], np.zeros(len(self.cells), np.intp)
        for shape, form in self._forms:
            codes[shape.rows] = names.index(form.unit) if isinstance(form, Form) else 0
        return RowUnits(names, codes)

    def values(self, mark: str) -> Floats:
        """With that decimal mark, which must explain every cell."""
        if self._plain is not None and mark == ".":
            return np.where(np.isinf(self._plain), np.nan, self._plain)
        if self._plain is not None:
            self._study_shapes()
        values = np.full(len(self.cells), np.nan)
        for shape, form in self._forms:
            values[shape.rows] = form if isinstance(form, float) else shape.number(form.places[mark])
        return np.where(np.isinf(values), np.nan, values)

    def _study_plain(self) -> None:
        head = self.cells.take(np.arange(min(len(self.cells), 100)))
        for cells in (head, self.cells):  # the first rows nearly always tell
            pointed = cells.count(".") > 0
            sure = pointed & ~cells.matches(r"^[+-]?[1-9][0-9]{0,2}\.[0-9]{3}$") if pointed.any() else pointed
            if sure.any():
                self.proof["."] = int(sure.argmax())
                return
        self.open_row = int(pointed.argmax()) if pointed.any() else None

    def _study_shapes(self) -> None:
        excused = self._excused()
        odd: list[int] = []
        for shape in self.cells.shapes():
            rows = shape.rows[~excused[shape.rows]]
            if not rows.size or is_missing(shape.text):
                continue
            if is_flag(shape.text):
                self._forms.append((shape, FLAGS[shape.text.lower()]))
                continue
            form = number_form(shape.text)
            if not form:
                odd.append(int(rows[0]))
                continue
            self.units |= {form.unit} - {""}
            self._forms.append((shape, form))
            if len(form.places) == 1:
                self.proof.setdefault(next(iter(form.places)), int(rows[0]))
            elif form.places["."] != form.places[","]:
                zero = shape.character(form.first_digit) == ord("0")  # no one writes 0.123 for 123
                if zero.any():
                    self.proof.setdefault("." if "." in form.places["."] else ",", int(shape.rows[zero][0]))
                elif self.open_row is None:
                    self.open_row = int(rows[0])
        self.odd_row = min(odd, default=None)

    def _excused(self) -> Mask:
        if not self.missing:
            return np.zeros(len(self.cells), bool)
        texts, codes = self.cells.distinct()
        return np.array([text in self.missing for text in texts])[codes]
