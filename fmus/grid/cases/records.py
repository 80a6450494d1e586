"""The fields of PSS/E's free format: separated by commas or spaces, with quotes, and a comment after /."""

import math
import re
from dataclasses import dataclass

from cosim.base.errors import SetupError

_FIELD = re.compile(r"""\s*(?:'([^']*)'|"([^"]*)"|([^\s,/]+)|(?=,))\s*,?""")


@dataclass
class Record:
    line: int
    fields: list[str]

    def text(self, position: int, default: str = "") -> str:
        return (self.fields[position] if position < len(self.fields) else "") or default

    def number(self, position: int, default: float | None = 0.0) -> float:
        """A field that is left out has its default. With None it is needed."""
        text = self.text(position)
        if not text and default is not None:
            return default
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise SetupError(f"field {position + 1} should be a number, and is {text[:30]!r}. Correct it.")
        return value

    def whole(self, position: int, default: int | None = 0) -> int:
        value = self.number(position, default)
        if value % 1:
            raise SetupError(f"field {position + 1} should be a whole number, and is {value:g}. Correct it.")
        return int(value)

    def pair(self, position: int) -> complex:
        return complex(self.number(position), self.number(position + 1))


def split(line: str) -> tuple[list[str], bool]:
    """A line's fields, and whether a slash ends them."""
    fields, at = [], 0
    while found := _FIELD.match(line, at):
        fields.append((found[1] or found[2] or found[3] or "").strip())
        at = found.end()
    return fields, line[at:].lstrip().startswith("/")
