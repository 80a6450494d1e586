"""Tables and columns of pandas that the model only reads.

A column is indexed and aligned by its labels, so it is not an array.
"""

import sys
from dataclasses import dataclass
from typing import Any

from cosim.export.translate import sequences
from cosim.export.translate.frame import Frame
from cosim.export.translate.values import Const, Group, Refusal, Value, dtype_kind, kind_of, scalar


@dataclass(frozen=True)
class _Indexer:
    table: Const
    is_by_label: bool  # as loc and at are, and iloc and iat are not


class _Row:
    """The sort of a group that is a row of a table. It holds the table and the position."""


def _is(value: Value, *names: str) -> Any:
    """The object, if it is of one of these classes of pandas. Else None."""
    classes = [getattr(sys.modules.get("pandas"), name, None) for name in names]
    return value.value if isinstance(value, Const) and type(value.value) in classes else None


def numbers(frame: Frame, value: Value) -> Value | None:
    """The array of a column or an index."""
    column = _is(value, "Series", "Index", "RangeIndex")
    if column is None or not dtype_kind(column):
        return None
    array = column.to_numpy()
    frame.shared.layout.check_constant(array)
    return Const(array, getattr(value, "label", ""))


def length(value: Value) -> Value | None:
    table = _is(value, "DataFrame", "Series")
    return None if table is None else Const(len(table))


def attribute(frame: Frame, owner: Value, name: str) -> Value | None:
    if isinstance(owner, Group) and owner.sort is _Row and not hasattr(sys.modules["pandas"].Series, name):
        return item(frame, owner, Const(name))
    if name == "values":
        return numbers(frame, owner)
    if (table := _is(owner, "DataFrame", "Series")) is None:
        return None
    assert isinstance(owner, Const)
    if name in ("loc", "at", "iloc", "iat"):
        return Const(_Indexer(owner, name in ("loc", "at")))
    if name in ("index", "shape"):
        return Const(getattr(table, name), f"{owner.label}.{name}")
    if not hasattr(type(table), name) and name not in vars(table) and name in getattr(table, "columns", ()):
        return item(frame, owner, Const(name))
    raise Refusal(f".{name} of pandas has no translation to C. Take .to_numpy() in initialize().")


def method(frame: Frame, owner: Value, name: str) -> Value | None:
    """One that is called without arguments."""
    if name in ("min", "max", "mean", "sum") and _is(owner, "Series") is not None and numbers(frame, owner):
        return Const(getattr(_is(owner, "Series"), name)())
    return numbers(frame, owner) if name == "to_numpy" else None


def item(frame: Frame, owner: Value, key: Value) -> Value | None:
    match owner, key:
        case Group([Const() as table, position]), Const(str()) if owner.sort is _Row:
            cell = _cell(frame, item(frame, table, key), position, False)
            common = table.value.iloc[:1].to_numpy()  # pandas gives a whole row one type
            if not (kind := dtype_kind(common)):
                raise Refusal(
                    "this row holds more than numbers. Name the column first, as in df['p'].iloc[i]."
                )
            return scalar(cell, kind)
        case Const(_Indexer(table, is_by_label)), _ if _is(table, "Series") is not None:
            return _cell(frame, table, key, is_by_label)
        case Const(_Indexer(table, True)), Group([position, Const(str()) as name]):
            return _cell(frame, item(frame, table, name), position, True)
        case Const(_Indexer(table, False)), Group([position, Const(int() as place)]) if key.sort is tuple:
            return _cell(frame, Const(table.value.iloc[:, place], table.label), position, False)
        case Const(_Indexer(table, is_by_label)), _:
            return Group((table, _position(frame, table.value, key, is_by_label)), _Row)
        case Const(), Const(str() as name) if (whole := _is(owner, "DataFrame")) is not None:
            if name not in whole.columns:
                raise Refusal(f"the table has no column {name!r}.")
            return Const(whole[name], f"{owner.label}.{name}")
    return None if _is(owner, "Series") is None else _cell(frame, owner, key, True)


def _position(frame: Frame, table: Any, key: Value, is_by_label: bool) -> Value:
    is_counted = table.index.equals(sys.modules["pandas"].RangeIndex(len(table)))
    if kind_of(key) is not int or (is_by_label and not is_counted):
        raise Refusal(
            "C finds a row of pandas only by its number. Use .iloc, or .to_numpy() in initialize()."
        )
    key = frame.copied(key)
    if is_by_label:
        frame.fail_if(f"{scalar(key).code} < 0", "KeyError: the table does not have this row")
    return frame.copied(sequences.position_in(frame, Const(len(table)), key))


def _cell(frame: Frame, column: Value | None, key: Value, is_by_label: bool) -> Value:
    if not column or not (array := numbers(frame, column)):
        raise Refusal("C can read only those columns of pandas that hold float64, int64 or bool.")
    return sequences.index(frame, array, _position(frame, _is(column, "Series"), key, is_by_label))
