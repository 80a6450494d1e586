"""A sweep's results as a table with a row a case."""

import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim.base.errors import SetupError
from cosim.results.folder import replacing
from cosim.series import write_csv
from orchestrator.sweeps.job import Outcome
from orchestrator.sweeps.values import Case

if TYPE_CHECKING:
    import pandas as pd

Column = list[Any]
MARKS = ("feasible", "best")


@dataclass(frozen=True)
class CaseTable:
    """The cases that have ended, in order. None is an empty cell."""

    outcomes: list[Outcome]
    parameters: dict[str, Column]
    figures: dict[str, Column]
    marks: dict[str, Column] = field(default_factory=dict)  # of a sweep that has a goal

    @classmethod
    def of(
        cls, names: Sequence[str], cases: Sequence[Case], ended: Mapping[int, Outcome], has_goal: bool = False
    ) -> "CaseTable":
        outcomes = [ended[number] for number in sorted(ended)]
        parameters = {name: [_cell(cases[one.case - 1].get(name)) for one in outcomes] for name in names}
        taken = {"case", "status", "error", *names, *(MARKS if has_goal else ())}
        figures = {
            f"{name} (result)" if name in taken else name: [_cell(one.figures.get(name)) for one in outcomes]
            for name in dict.fromkeys(name for one in outcomes for name in one.figures)
        }
        return cls(outcomes, parameters, figures)

    @classmethod
    def from_pandas(cls, frame: "pd.DataFrame") -> "CaseTable":
        """From what `sweep` returned, or what pandas read from cases.csv."""
        names = list(getattr(frame, "columns", ()))
        if not {"case", "status"} <= set(names) or frame.empty:
            raise SetupError("Give the table of a sweep, with its columns `case` and `status` and some rows.")
        columns: dict[str, Column] = {
            name: [None if v != v else v for v in frame[name].tolist()] for name in names
        }
        cut = names.index("status")
        states = zip(columns["case"], columns["status"], strict=True)
        outcomes = [Outcome(case, "" if status == "completed" else "failed") for case, status in states]
        parameters = {name: columns[name] for name in names[:cut] if name != "case"}
        marks = {name: columns[name] for name in MARKS if name in names and frame[name].dtype == bool}
        figures = {name: columns[name] for name in names[cut + 1 :] if name not in ("error", *marks)}
        return cls(outcomes, parameters, figures, marks)

    @property
    def columns(self) -> dict[str, Column]:
        return {
            "case": [one.case for one in self.outcomes],
            **self.parameters,
            "status": ["failed" if one.error else "completed" for one in self.outcomes],
            "error": [one.error for one in self.outcomes],
            **self.figures,
            **self.marks,
        }

    def to_pandas(self, dtype: type | None = None) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.columns, dtype=dtype)

    def write(self, path: Path) -> None:
        text = io.StringIO()
        write_csv(self.to_pandas(object), text)  # as objects, whole numbers stay whole beside empty cells
        with replacing(path) as file:
            file.write(text.getvalue().encode(errors="replace"))


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
