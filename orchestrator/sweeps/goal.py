"""The best case of a sweep: the least or the most of one KPI, among the cases that meet the constraints."""

import math
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from cosim.base.errors import SetupError, collecting, suggest
from cosim.results.page import shown
from orchestrator.sweeps.table import CaseTable, Column

UNSERVED = "unserved_share"
_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_CONSTRAINT = re.compile(r"([^<>=]+)(<=|>=|==|<|>)\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(%?)")
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Constraint:
    name: str
    comparison: str
    limit: float
    is_percent: bool = False

    @classmethod
    def parsed(cls, text: object) -> "Constraint":
        plain = text.strip().replace("≤", "<=").replace("≥", ">=") if isinstance(text, str) else ""
        if not (found := _CONSTRAINT.fullmatch(plain)) or not math.isfinite(float(found[3])):
            raise SetupError(
                f"{text!r} is not a constraint. Write one KPI, one of {' '.join(_COMPARISONS)} and a number "
                f"in the KPI's unit, as in '{UNSERVED} <= 0.001'."
            )
        return cls(found[1].strip(), found[2], float(found[3]) / (100 if found[4] else 1), bool(found[4]))

    def holds(self, value: Any) -> bool:
        return is_number(value) and _COMPARISONS[self.comparison](value, self.limit)

    def __str__(self) -> str:
        return f"{self.name} {self.comparison} {self.limit:.12g}"


@dataclass(frozen=True)
class Verdict:
    feasible: list[bool]  # by row
    best: int | None  # a row
    text: str  # on the best case
    warnings: list[str]


@dataclass(frozen=True)
class Goal:
    """With no `objective`, the cases are only marked as feasible or not."""

    objective: str | None = None
    sign: int = 1  # -1 to maximise
    constraints: list[Constraint] = field(default_factory=list)

    @classmethod
    def of(cls, minimise: object, maximise: object, subject_to: str | Iterable[str] | None) -> "Goal | None":
        faults: list[str] = []
        objective = minimise if maximise is None else maximise
        if minimise is not None and maximise is not None:
            faults.append("Give --minimise or --maximise, not both. Limit the other KPI with --subject-to.")
        if not isinstance(objective, str | None):
            faults.append(f"{objective!r:.60} cannot be minimised or maximised. Give the name of one KPI.")
        is_many = isinstance(subject_to, Iterable) and not isinstance(subject_to, str)
        constraints = []
        for text in subject_to or () if is_many or subject_to is None else [subject_to]:
            with collecting(faults, "--subject-to: "):
                constraints.append(Constraint.parsed(text))
        if faults:
            raise SetupError(*faults)
        if objective is None:
            return cls(constraints=constraints) if constraints else None
        return cls(str(objective).strip(), 1 if maximise is None else -1, constraints)

    @property
    def names(self) -> list[str]:
        named = [self.objective, *(constraint.name for constraint in self.constraints)]
        return list(dict.fromkeys(name for name in named if name is not None))

    def check(self, known: Collection[str], units: Mapping[str, str]) -> None:
        faults = [
            f"The sweep has no KPI or varied parameter {name!r}. {suggest(name, known)}"
            for name in self.names
            if name not in known
        ]
        faults += [
            f"--subject-to: % stands for a hundredth, but {one.name} is not known to be a share. "
            "Give the limit in the KPI's own unit, without %."
            for one in self.constraints
            if one.is_percent and one.name in known and units.get(one.name) != "1"
        ]
        if faults:
            raise SetupError(*faults)

    def judge(self, table: CaseTable, units: Mapping[str, str]) -> Verdict:
        rows = [row for row, outcome in enumerate(table.outcomes) if not outcome.error]
        if not rows:
            return Verdict([False] * len(table.outcomes), None, "", ["No case completed, so none is best."])
        columns = table.parameters | table.figures
        self.check(columns, units)
        judged = [row for row in rows if all(is_number(columns[name][row]) for name in self.names)]
        allowed = {row for row in judged if all(c.holds(columns[c.name][row]) for c in self.constraints)}
        feasible = [row in allowed for row in range(len(table.outcomes))]
        warnings = []
        if missing := len(feasible) - len(judged):
            warnings.append(
                f"{missing:,} of {len(feasible):,} cases failed or have no number for "
                f"{' or '.join(self.names)}, so they count as not feasible."
            )
        if not allowed:
            return Verdict(feasible, None, "", [*warnings, self._why_none(columns, judged)])
        limits = " and ".join(map(str, self.constraints))
        among = f"In all, {len(allowed):,} of {len(feasible):,} cases meet {limits}."
        if self.objective is None:
            return Verdict(feasible, None, among, warnings)

        scores = {row: self.sign * columns[self.objective][row] for row in sorted(allowed)}
        best = min(scores, key=scores.__getitem__)
        ties = [row for row, score in scores.items() if math.isclose(score, scores[best], rel_tol=1e-12)]
        beside = [name for name in (*self.names, UNSERVED) if name in table.figures]
        values = [
            ", ".join(_stated(name, columns[name][best], units) for name in dict.fromkeys(names))
            for names in (table.parameters, beside)
        ]
        text = f"The best is case {table.outcomes[best].case}, with {': '.join(filter(None, values))}."
        text += (
            f" {len(ties) - 1:,} more are just as good."
            if ties[2:]
            else " One more is as good." * (len(ties) - 1)
        )
        warnings += _at_the_edge(table.parameters, best, ties)
        warnings += [f"The best case: {one}" for one in table.outcomes[best].warnings if UNSERVED not in one]
        unserved = columns[UNSERVED][best] if UNSERVED in columns else 0.0
        if is_number(unserved) and unserved > _ROUNDING and not any("unserved" in n for n in self.names):
            warnings.append(
                f"The best case leaves {100 * unserved:.3g} % of the demand unserved. "
                f"To limit that, add --subject-to '{UNSERVED} <= 0.001'."
            )
        return Verdict(feasible, best, f"{text} {among}" if self.constraints else text, warnings)

    def _why_none(self, columns: Mapping[str, Column], rows: list[int]) -> str:
        reasons = []
        for one in self.constraints if rows else ():
            values = [columns[one.name][row] for row in rows]
            if not any(map(one.holds, values)):
                nearest = min(zip((abs(value - one.limit) for value in values), values, strict=True))[1]
                reasons.append(f"None meets {one}; the nearest has {shown(nearest)}.")
        together = ["Each constraint is met by some case, but never all at once."] if rows else []
        return " ".join(["No case is feasible, so none is best.", *(reasons or together)])


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e308


def _stated(name: str, value: Any, units: Mapping[str, str]) -> str:
    unit = units.get(name, "") if is_number(value) else ""
    stated = "as in the scenario" if value is None else shown(value)
    return f"{name} = {stated} {'' if unit == '1' else unit}".strip()


def _at_the_edge(parameters: Mapping[str, Column], best: int, ties: list[int]) -> Iterator[str]:
    """A parameter that makes no difference to the objective has no edge."""
    for name, column in parameters.items():
        values = {value for value in column if type(value) in (int, float)}
        if len(values) > 1 and len({column[row] for row in ties}) == 1:
            for edge, word in ((min(values), "lowest"), (max(values), "highest")):
                if column[best] == edge:
                    yield (
                        f"The best case has the {word} {name} that was tried, {shown(edge)}, "
                        "so a better one may lie beyond the range."
                    )
