"""The one CSV writer."""

import os
import re
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def write_csv(frame: "pd.DataFrame", path: str | os.PathLike[str] | IO[str], *, header: bool = True) -> None:
    """Write a frame's columns, without its index, to a path or an open file.

    Dates are ISO 8601 and bytes are hex. Text that a spreadsheet would take for a formula gets a
    leading apostrophe.
    """
    import pandas as pd

    safe = frame.copy(deep=False)
    for place, (_, column) in enumerate(frame.items()):
        if pd.api.types.is_datetime64_any_dtype(column):
            safe.isetitem(place, column.map(lambda moment: moment.isoformat(), na_action="ignore"))
        elif not pd.api.types.is_numeric_dtype(column):
            safe.isetitem(place, column.astype(object).map(_as_text, na_action="ignore"))
    safe.columns = [_as_text(name) for name in frame.columns]
    safe.to_csv(path, index=False, header=header, lineterminator="\n")


def _as_text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.hex()
    text = re.sub(r"\r\n?", "\n", str(cell))  # the csv module leaves a lone return unquoted
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text
    # A spreadsheet that splits at semicolons or tabs starts a new cell after one, quotes or not.
    return re.sub(r"(?<=[;\t\n])(?=[ \"]*[=+@]|[ \"]*-[^0-9])", "'", text)
