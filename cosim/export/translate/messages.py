"""Text that is made during the run: for errors, log messages and print()."""

import ast
import enum
import re
import string
from collections.abc import Sequence

from cosim.export.translate import text
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.operators import folded, for_each_symbol
from cosim.export.translate.values import (
    ANY_TEXT,
    NONE,
    Boxed,
    Const,
    Group,
    NotTranslatable,
    Refusal,
    Text,
    Unusable,
    Value,
    boxed,
    described,
    is_symbol,
    kind_of,
    scalar,
)

Piece = tuple[Value, str]  # and its format
_LEVELS = {"debug": None, "info": "LOG_INFO"} | dict.fromkeys(("warning", "error", "critical"), "LOG_WARNING")
_FIELD = re.compile(r"%([-+ #0]*\d*(?:\.\d{1,2})?[a-z%])")
_SPEC = re.compile(r">?([+ ]?0?\d{0,2}(?:\.\d{1,2})?)([efgd%])")


def is_text(value: Value) -> bool:
    if isinstance(value, Boxed):
        return not value.kind and all(one == ANY_TEXT or type(one.value) is str for one in value.symbols)
    return value.sort is Text if isinstance(value, Group) else type(getattr(value, "value", 0)) is str


def joined(pieces: Sequence[Piece]) -> Value:
    flat: list[Piece] = []
    for value, spec in pieces:
        is_nested = isinstance(value, Group) and value.sort is Text and not spec
        flat += _pieces(value) if is_nested else [(value, spec)]
    known = [v.value for v, spec in flat if isinstance(v, Const) and not spec and _is_sure(v)]
    if len(known) == len(flat):
        return Const("".join(map(format, known)))
    return Group(tuple(value for value, _ in flat), Text, tuple(Const(spec) for _, spec in flat))


def _is_sure(value: Const) -> bool:
    return is_symbol(value) or type(value.value) is int


def _pieces(value: Value) -> list[Piece]:
    if isinstance(value, Group) and value.sort is Text:
        return [(item, spec.value) for item, spec in zip(value.items, value.keys, strict=True)]
    return [(value, "")]


def settled(frame: Frame, value: Value) -> Value:
    """A text that is made of nothing but fixed texts, as a choice among those. Else the value itself."""
    pieces = _pieces(value) if isinstance(value, Group) and value.sort is Text else []
    varying = [i for i, (item, spec) in enumerate(pieces) if spec or not is_symbol(item)]
    if len(varying) != 1 or pieces[at := varying[0]][1] or not _is_choice(choice := pieces[at][0]):
        return value
    assert isinstance(choice, Boxed)
    if NONE in choice.symbols:
        return value
    return for_each_symbol(frame, choice, lambda one: joined([*pieces[:at], (one, ""), *pieces[at + 1 :]]))


def _is_choice(value: Value) -> bool:
    return isinstance(value, Boxed) and not value.kind and ANY_TEXT not in value.symbols


def _evaluated(frame: Frame, node: ast.expr, must_run: bool) -> Value:
    """What C cannot compute or write is shown as its source."""
    try:
        lines, value = frame.captured(lambda: frame.evaluate(node))
    except (Refusal, NotTranslatable):
        if must_run and any(isinstance(inner, ast.Call | ast.NamedExpr) for inner in ast.walk(node)):
            raise
        lines, value = [], Unusable("")
    frame.emit(*lines)
    if kind_of(value) or isinstance(value, Boxed):
        return frame.copied(value)
    if isinstance(value, Const) or is_text(value):
        return value
    return Unusable("is not a number or a fixed text", f"{{{ast.unparse(node)}}}")


def of(frame: Frame, node: ast.expr, must_run: bool = True) -> Value:
    """An f-string, or any other part of a message."""
    if not isinstance(node, ast.JoinedStr):
        return _evaluated(frame, node, must_run)
    pieces: list[Piece] = []
    for part in node.values:
        value = _evaluated(frame, part.value if isinstance(part, ast.FormattedValue) else part, must_run)
        given = getattr(part, "format_spec", None)
        spec = str(getattr(of(frame, given, must_run), "value", "?")) if given else ""
        pieces.append((value, spec if getattr(part, "conversion", -1) == -1 or kind_of(value) else "?"))
    return joined(pieces)


def substituted(frame: Frame, template: str, values: Sequence[Value]) -> Value:
    """template % values"""
    parts, waiting = _FIELD.split(template), list(values)
    if len(waiting) != sum(part != "%" for part in parts[1::2]):
        raise Refusal("this text needs one value for each of its fields.")
    pieces: list[Piece] = []
    for position, part in enumerate(parts):
        is_field = position % 2 and part != "%"
        pieces.append((frame.copied(waiting.pop(0)), part * (part != "s")) if is_field else (Const(part), ""))
    return joined(pieces)


def formatted(frame: Frame, template: str, args: list[Value], keywords: Names) -> Value:
    """template.format(...)"""
    if not keywords and (constant := folded(template.format, *args)):
        return constant
    fields = keywords | {str(position): value for position, value in enumerate(args)}
    pieces: list[Piece] = []
    positions = map(str, range(len(template)))
    for words, name, spec, conversion in string.Formatter().parse(template):
        pieces.append((Const(words), ""))
        if name is not None:
            if (name := name or next(positions)) not in fields:
                raise Refusal("format() has no translation to C with these fields. Write an f-string.")
            pieces.append((frame.copied(fields[name]), "?" if conversion else spec or ""))
    return joined(pieces)


def printf_arguments(message: Value, is_exact: bool = False) -> str:
    """A printf format and its arguments. If it `is_exact`, it is refused unless it gives Python's text."""
    parts = [_written(value, spec, is_exact) for value, spec in _pieces(message)]
    template = "".join(words for words, _ in parts)
    return ", ".join([text.string(template), *(number for _, number in parts if number)])


def _written(value: Value, spec: str, is_exact: bool) -> tuple[str, str]:
    kind, form = kind_of(value), _SPEC.fullmatch(spec)
    if isinstance(value, Boxed) and _is_choice(value) and not (spec and is_exact):
        cases = [
            f"py_same({value.code}, {boxed(one)}) ? {text.string(str(one.value))} : " for one in value.symbols
        ]
        return "%s", "".join(cases) + '"?"'
    if isinstance(value, Const) and not kind and not (is_exact and (spec or not is_symbol(value))):
        return str(value.value).replace("%", "%%"), ""
    if kind and form and form[2] == "d":
        return f"%{form[1].partition('.')[0]}.0f", f"trunc({scalar(value, float).code})"
    if kind and form:
        number = scalar(value, float).code
        return (f"%{form[1]}f%%", f"100 * {number}") if form[2] == "%" else (f"%{form[1]}{form[2]}", number)
    if not is_exact:
        return ("%.15g", scalar(value, float).code) if kind else (_shown(value), "")
    if not kind or spec or isinstance(getattr(value, "value", None), enum.Enum):
        raise Refusal(f"C cannot print {described(value)} in this way. Use logging, or a format such as .3f.")
    code = scalar(value).code
    return {
        bool: ("%s", f'{code} ? "True" : "False"'),
        int: ("%lld", f"(long long){code}"),
        float: ("%s", f"py_repr({code}, (char[32]){{0}})"),
    }[kind]


def _shown(value: Value) -> str:
    return (value.code if isinstance(value, Unusable) else "{...}").replace("%", "%%")


def log(frame: Frame, level: str, node: ast.Call) -> Value:
    """A call of a logger goes to the FMU's logger. Its arguments run even if nothing is logged."""
    if level not in _LEVELS or not node.args or node.keywords:
        raise Refusal(f"this call of {level}() has no translation to C. Use debug, info, warning or error.")
    message, *values = (of(frame, one) for one in node.args)
    if values:
        if not (isinstance(message, Const) and is_text(message)):
            raise Refusal("a message with arguments must be a fixed text.")
        message = substituted(frame, message.value, values)
    if _LEVELS[level]:
        frame.emit(f"py_message(fault, {_LEVELS[level]}, {printf_arguments(message)});")
    return NONE


def warn(frame: Frame, message: Value, category: Value = NONE, stacklevel: Value = NONE) -> Value:
    """warnings.warn(), which does not repeat a text."""
    frame.emit(f"py_message(fault, LOG_ONCE, {printf_arguments(message)});")
    return NONE


_SPACE, _NEWLINE = Const(" "), Const("\n")


def show(
    frame: Frame, *values: Value, sep: Value = _SPACE, end: Value = _NEWLINE, flush: Value = NONE
) -> Value:
    """print()"""
    if not (is_text(sep) and is_text(end)):
        raise Refusal("the sep and the end of print() must be texts.")
    pieces = [part for value in values for part in (sep, frame.copied(value))][1:]
    frame.emit(f"py_print(fault, {printf_arguments(joined([(one, '') for one in (*pieces, end)]), True)});")
    return NONE
