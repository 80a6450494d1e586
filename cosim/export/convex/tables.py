"""A problem's maps as a constant of the C type Qp."""

import hashlib
import math

from cosim.export.convex.maps import Maps, Rows

_PER_LINE = 16


def digest(*matrices: Rows) -> str:
    hashed = hashlib.sha256()
    for rows in matrices:
        for array in (rows.start, rows.column, rows.value):
            hashed.update(b"|" if array is None else b"%d|" % len(array) + array.tobytes())
    return hashed.hexdigest()[:32]


def text_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def definition(name: str, maps: Maps) -> str:
    matrices = [_matrix(f"{name}_{field}", rows) for field, rows in maps.matrices.items()]
    arrays = [_array("int", f"{name}_watched", maps.watched.tolist()), *(text for text, _ in matrices)]
    members = [maps.equalities, *(member for _, member in matrices), len(maps.watched), f"{name}_watched"]
    return "\n".join([*arrays, f"static const Qp {name} = {{", *(f"    {one}," for one in members), "};\n"])


def rows_definition(name: str, rows: Rows) -> str:
    arrays, member = _matrix(name, rows)
    return f"{arrays}\nstatic const QpRows {name} = {member};\n"


def _matrix(name: str, rows: Rows) -> tuple[str, str]:
    """The definitions of its arrays, and a QpRows of them."""
    arrays = [
        _array("int", f"{name}_start", rows.start.tolist()),
        _array("int", f"{name}_column", rows.column.tolist()),
    ]
    arrays += [] if rows.value is None else [_array("double", f"{name}_value", rows.value.tolist())]
    value = "NULL" if rows.value is None else f"{name}_value"
    return "\n".join(arrays), f"{{{len(rows.start) - 1}, {name}_start, {name}_column, {value}}}"


def _array(kind: str, name: str, numbers: list[float]) -> str:
    words = [repr(x) if math.isfinite(x) else "-INFINITY" if x < 0 else "INFINITY" for x in numbers or [0]]
    lines = [", ".join(words[i : i + _PER_LINE]) for i in range(0, len(words), _PER_LINE)]
    return f"static const {kind} {name}[] = {{\n    " + ",\n    ".join(lines) + "};"
