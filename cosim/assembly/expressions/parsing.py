"""Reads the text of an expression into a term. Nothing in it is ever run as Python."""

import ast
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from cosim.assembly.expressions.dimensions import ONE, Unit
from cosim.assembly.expressions.terms import Arithmetic, Term
from cosim.assembly.expressions.trees import REDUCTIONS, Tree, call, ports_in, reductions_in
from cosim.base.errors import SetupError, suggest

_LONGEST_NAME = 200
_NUMBER = re.compile(r"((?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?: ?\[([^\]]+)\])?", re.ASCII)
_NAME = re.compile(r"[^\W\d]\w*(?:\.\w+|\[[\d, ]+\])*")
_KEYWORDS = ("and", "or", "not", "if", "else")
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0, "True": 1.0, "False": 0.0}
_COUNTS = {"clip": 3} | dict.fromkeys(
    ("abs", "floor", "ceil", "round", "sqrt", "exp", "log", "sin", "cos", *REDUCTIONS), 1
)
_FUNCTIONS = ("sum", "min", "max", *_COUNTS)
_ORDERS = {ast.Lt: "less", ast.Gt: "less", ast.LtE: "at_most", ast.GtE: "at_most"}


class NotAnExpression(SetupError):
    """The text does not have the form of an expression."""


@dataclass(frozen=True)
class Names:
    """What the names in an expression stand for."""

    is_known: Callable[[str], bool]  # letter for letter, so that it may hold spaces and signs
    terms: Callable[[str], list[Term]]  # one, or an array's elements; or a SetupError
    with_units: bool = True
    with_reductions: bool = False


def parse(text: str, names: Names, arithmetic: Arithmetic) -> Term:
    try:
        return _Parser(text, names, arithmetic).whole()
    except (RecursionError, MemoryError):
        raise SetupError("the expression is nested too deeply. Write a long sum as sum(a, b, ...).") from None


class _Parser:
    """Python's parser finds the structure, once each name and number is masked with as many letters."""

    def __init__(self, text: str, names: Names, arithmetic: Arithmetic) -> None:
        self._text, self._names, self._arithmetic = re.sub(r"\s", " ", text.strip()), names, arithmetic

    def whole(self) -> Term:
        masked = "".join(self._pieces())
        try:
            tree = ast.parse(masked, mode="eval")
        except SyntaxError as error:
            raise NotAnExpression(self._syntax_error(masked, error.offset or len(masked) + 1)) from None
        return self._term(tree.body)

    def _pieces(self) -> Iterator[str]:
        text, at = self._text, 0
        while at < len(text):
            found = _NUMBER.match(text, at) or _NAME.match(text, at)
            word = self._known_name_at(at) or (found[0] if found else "")
            if not word and text[at] not in "+-*/%()<>=!, ":
                fix = "Write a power with **." if text[at] == "^" else "Use + - * / ** and, or, not."
                raise NotAnExpression(f"{text[at]!r} has no meaning in an expression. {fix}")
            yield word if word in _KEYWORDS else "x" * len(word) or text[at]
            at += len(word) or 1
            if word and re.match(r"\w", text[at : at + 1]):
                raise NotAnExpression(
                    f"an operator is missing after {word}. State a number's unit in brackets, as in 4[h]."
                )

    def _known_name_at(self, begin: int) -> str:
        """The longest one, so that a variable's exact name wins over the operators in it."""
        text = self._text
        for end in range(min(begin + _LONGEST_NAME, len(text)), begin, -1):
            if not re.match(r"[\w.\[]", text[end : end + 1]) and self._names.is_known(text[begin:end]):
                return text[begin:end]
        return ""

    def _syntax_error(self, masked: str, column: int) -> str:
        if masked.count("(") != masked.count(")"):
            return "its parentheses do not match."
        if re.search(r"x +x", masked):
            return "an operator is missing. State a number's unit in brackets, as in 4[h]."
        if re.search(r"(?<![<>=!])=(?!=)", masked):
            return "write == to compare two values."
        rest = self._text[column - 1 :]
        return f"it cannot be read from {rest[:30]!r} on." if rest else "it ends too early."

    def _written(self, node: ast.expr) -> str:
        return self._text[node.col_offset : node.end_col_offset]

    def _term(self, node: ast.expr) -> Term:
        text = self._written(node)
        match node:
            case ast.Name():
                first, *others = self._named(text)
                if others:
                    raise SetupError(f"{text} is an array. Name an element, as {first}, or its sum({text}).")
                return first
            case ast.BinOp():
                return self._chain(node)
            case ast.UnaryOp(op=ast.Not()):
                return Term(call("equal", self._term(node.operand).tree, 0.0), text, is_truth=True)
            case ast.UnaryOp(op=ast.USub()):
                term = self._term(node.operand)
                zero = term.zero if isinstance(term.tree, float) else -term.zero  # -5[degC] is a temperature
                return replace(term, tree=call("multiply", term.tree, -1.0), text=text, zero=zero)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._term(node.operand)
            case ast.Compare():
                pairs = pairwise(map(self._term, [node.left, *node.comparators]))
                return _joined(
                    [self._compared(op, *pair) for op, pair in zip(node.ops, pairs, strict=True)], text
                )
            case ast.BoolOp():
                conditions = [self._term(value).tree for value in node.values]
                return _joined(conditions, text, any_of=isinstance(node.op, ast.Or))
            case ast.IfExp():
                choices = [self._term(node.body), self._term(node.orelse)]
                chosen = self._one_of("select", choices, text, self._term(node.test).tree)
                return replace(chosen, is_truth={one.text for one in choices} == {"0", "1"})
            case ast.Call(func=ast.Name(), keywords=[]):
                return self._called(self._written(node.func), node.args, text)
        raise NotAnExpression(f"{text!r} cannot be part of an expression.")

    def _named(self, text: str) -> list[Term]:
        if self._names.is_known(text):
            return self._names.terms(text)
        if number := _NUMBER.fullmatch(text):
            unit = Unit.named(number[2].strip()) if number[2] and self._names.with_units else None
            is_difference = unit and unit.text.startswith(("delta_", "Δ"))
            return [Term(float(number[1].replace("_", "")), text, unit, 0.0 if is_difference else 1.0)]
        return [Term(_CONSTANTS[text], text)] if text in _CONSTANTS else self._names.terms(text)

    def _chain(self, node: ast.expr) -> Term:
        """From left to right in a loop, since a sum may have more terms than Python may recurse."""
        links: list[ast.BinOp] = []
        while isinstance(node, ast.BinOp):
            links.append(node)
            node = node.left
        term = self._term(node)
        for link in reversed(links):
            term = self._combined(link.op, term, self._term(link.right), self._written(link))
        return term

    def _combined(self, op: ast.operator, left: Term, right: Term, text: str) -> Term:
        arithmetic = self._arithmetic
        match op:
            case ast.Add() | ast.Sub():
                return arithmetic.summed(left, right, 1 if isinstance(op, ast.Add) else -1, text)
            case ast.Mult() | ast.Div():
                return arithmetic.multiplied(left, right, 1 if isinstance(op, ast.Mult) else -1, text)
            case ast.Pow():
                return arithmetic.raised(left, right, text)
            case ast.Mod():
                return self._one_of("modulo", [left, right], text)
            case ast.FloorDiv():
                a, b = arithmetic.aligned([left, right])
                return Term(call("floor", call("divide", a.tree, b.tree)), text)
        raise NotAnExpression(f"{text!r} has an operator that expressions lack.")

    def _compared(self, op: ast.cmpop, left: Term, right: Term) -> Tree:
        a, b = (term.tree for term in self._arithmetic.aligned([left, right]))
        if isinstance(op, ast.Gt | ast.GtE):
            a, b = b, a
        result = call(_ORDERS.get(type(op), "equal"), a, b)
        return call("equal", result, 0.0) if isinstance(op, ast.NotEq) else result

    def _one_of(self, function: str, terms: list[Term], text: str, *condition: Tree) -> Term:
        """For the functions whose result has the unit of their arguments."""
        aligned = self._arithmetic.aligned(terms)
        zeros = {term.zero for term in terms if term.unit}
        return Term(
            call(function, *condition, *(term.tree for term in aligned)),
            text,
            aligned[0].unit,
            zeros.pop() if len(zeros) == 1 else math.nan,
            factor=next((term.factor for term in terms if term.factor is not None), None),
        )

    def _called(self, name: str, arguments: list[ast.expr], text: str) -> Term:
        if name not in _FUNCTIONS:
            raise SetupError(f"there is no function {name!r}. {suggest(name, _FUNCTIONS)}")
        if name in REDUCTIONS and not self._names.with_reductions:
            raise SetupError(f"{name} is taken over the whole run, so only a KPI can use it.{_likely(name)}")
        if not arguments or len(arguments) != _COUNTS.get(name, len(arguments)):
            count = {1: "one value", 3: "a value and its two limits"}.get(_COUNTS.get(name, 0), "some values")
            raise SetupError(f"{name} takes {count}.{_likely(name)}")
        if name in _COUNTS:
            return self._applied(name, [self._term(argument) for argument in arguments], text)
        terms = [
            term
            for one in arguments
            for term in (self._named(self._written(one)) if isinstance(one, ast.Name) else [self._term(one)])
        ]
        if len(terms) == 1 and not terms[0].text.endswith("[0]"):
            over_time = {"sum": "integral", "min": "minimum", "max": "maximum"}[name]
            raise SetupError(f"{name} takes two values or more. Over the run, a KPI takes the {over_time}.")
        if name == "sum":
            total = terms[0]
            for term in terms[1:]:
                total = self._arithmetic.summed(total, term, 1, text)
            return total
        return self._one_of(name, terms, text)

    def _applied(self, name: str, terms: list[Term], text: str) -> Term:
        arithmetic, first = self._arithmetic, terms[0]
        if name in REDUCTIONS and (reductions_in(first.tree) or not ports_in(first.tree)):
            raise SetupError(f"{name} needs signals, and cannot hold another result of the whole run.")
        if name == "integral":
            return arithmetic.integrated(first, text)
        if name == "clip":
            return self._one_of("min", [self._one_of("max", terms[:2], text), terms[2]], text)
        if name == "sqrt":
            return arithmetic.raised(first, Term(0.5, "0.5"), text, name)
        if name in ("exp", "log", "sin", "cos"):
            return Term(call(name, arithmetic.plain(first)), text)
        unit = ONE if name == "mean" and first.is_truth else first.unit
        return replace(first, tree=call(name, first.tree), text=text, unit=unit, is_truth=False)


def _joined(conditions: list[Tree], text: str, any_of: bool = False) -> Term:
    """A later condition counts only if the earlier ones leave the result open."""
    tree: Tree = 0.0 if any_of else 1.0
    for condition in reversed(conditions):
        tree = call("select", condition, 1.0, tree) if any_of else call("select", condition, tree, 0.0)
    return Term(tree, text, is_truth=True)


def _likely(name: str) -> str:
    return f" To choose among values, use {name[:3]}." if name in ("maximum", "minimum") else ""
