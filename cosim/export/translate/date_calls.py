"""Making, adding and comparing dates and durations."""

import ast
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any

from cosim.export.translate import dates, forms, operators
from cosim.export.translate.dates import Moment, Span
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.values import Const, Group, Refusal, Value

_RESULTS: dict[tuple[object, ...], type] = {
    (Moment, ast.Add, Span): Moment,
    (Span, ast.Add, Moment): Moment,
    (Moment, ast.Sub, Span): Moment,
    (Moment, ast.Sub, Moment): Span,
    (Span, ast.Add, Span): Span,
    (Span, ast.Sub, Span): Span,
}


def is_time(value: Value) -> bool:
    return isinstance(value, Group) and value.sort in (Moment, Span, dates.Day, dates.Clock)


def call(frame: Frame, function: Any, args: list[Value], keywords: Names) -> Value | None:
    """None unless this makes a timedelta, or a datetime that is known before the run."""
    if not any(function is cls for cls in (datetime, timedelta, date, time)):
        return None
    known = [value.value for value in args if isinstance(value, Const)]
    named = {name: value.value for name, value in keywords.items() if isinstance(value, Const)}
    if len(known) + len(named) == len(args) + len(keywords):
        with suppress(TypeError, ValueError, OverflowError):
            return forms.opened(Const(function(*known, **named)))
    return frame.inline(dates.new_span, args, keywords) if function is timedelta else None


def operated(frame: Frame, op: ast.operator | ast.cmpop, left: Value, right: Value) -> Value:
    if isinstance(left, Group) and isinstance(right, Group):
        if isinstance(op, ast.cmpop) and left.sort is right.sort:
            return operators.compare(frame, op, left.items[0], right.items[0])
        if isinstance(op, ast.operator) and (sort := _RESULTS.get((left.sort, type(op), right.sort))):
            count = frame.pinned(operators.binary(frame, op, left.items[0], right.items[0]))
            return Group((count,), sort, left.keys)
    raise Refusal("in C, dates and durations can only be added, subtracted and compared.")
