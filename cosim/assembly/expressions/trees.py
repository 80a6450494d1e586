"""An expression as a tree, and the elementary functions that it is made of."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

from cosim.assembly.wiring import Port

REDUCTIONS = ("integral", "mean", "maximum", "minimum")


def _whole(rounding: Callable[[float], int]) -> Callable[[float, float], float]:
    return lambda a, _: a if math.isinf(a) else float(rounding(a))


# In the order of `enum Function` in kernel.c, which holds the same arithmetic.
FUNCTIONS: dict[str, Callable[[float, float], float]] = {
    "add": operator.add,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "modulo": operator.mod,
    "power": math.pow,
    "less": operator.lt,
    "at_most": operator.le,
    "equal": operator.eq,
    "min": min,
    "max": max,
    "abs": lambda a, _: abs(a),
    "sqrt": lambda a, _: math.sqrt(a),
    "exp": lambda a, _: math.exp(a),
    "log": lambda a, _: math.log(a),
    "sin": lambda a, _: math.sin(a),
    "cos": lambda a, _: math.cos(a),
    "floor": _whole(math.floor),
    "ceil": _whole(math.ceil),
    "round": _whole(round),
}


@dataclass(frozen=True)
class Call:
    """One of FUNCTIONS or REDUCTIONS, or `select(condition, if_true, if_false)`.

    A function of two numbers may have more arguments, which it takes from left to right.
    """

    function: str
    arguments: tuple["Tree", ...]


Tree: TypeAlias = float | Port | Call


def applied(function: str, a: float, b: float, c: float = 0.0) -> float:
    """What is not defined gives NaN, which spreads unless `select` passes it over."""
    if function == "select":
        return a if a != a else b if a else c
    if a != a or b != b:
        return math.nan
    try:
        result = float(FUNCTIONS[function](a, b))
    except (ArithmeticError, ValueError):
        return math.nan
    return math.nan if math.isinf(result) and math.isfinite(a) and math.isfinite(b) else result


def call(function: str, *arguments: Tree) -> Tree:
    """A number where the result is known already. A long sum stays one level deep."""
    first = arguments[0]
    if function == "add" and isinstance(first, Call) and first.function == "add":
        return Call(function, (*first.arguments, *arguments[1:]))
    numbers = [argument for argument in arguments if isinstance(argument, float)]
    if function in REDUCTIONS or len(numbers) < len(arguments):
        return Call(function, arguments)
    return _of_numbers(function, numbers)


def evaluated(tree: Tree, value_of: Callable[[Port | Call], float]) -> float:
    """`value_of` gives the signals and the reductions."""
    if isinstance(tree, float):
        return tree
    if isinstance(tree, Port) or tree.function in REDUCTIONS:
        return float(value_of(tree))
    return _of_numbers(tree.function, [evaluated(argument, value_of) for argument in tree.arguments])


def _of_numbers(function: str, numbers: list[float]) -> float:
    if function == "select":
        return applied(function, *numbers)
    return reduce(lambda a, b: applied(function, a, b), numbers if numbers[1:] else numbers * 2)


def parts(tree: Tree) -> Iterator[Tree]:
    """The tree and all within it."""
    yield tree
    for argument in tree.arguments if isinstance(tree, Call) else ():
        yield from parts(argument)


def ports_in(tree: Tree) -> list[Port]:
    return list(dict.fromkeys(part for part in parts(tree) if isinstance(part, Port)))


def reductions_in(tree: Tree) -> list[Call]:
    return [part for part in parts(tree) if isinstance(part, Call) and part.function in REDUCTIONS]


def is_linear(tree: Tree, varies: Callable[[Port], bool]) -> bool:
    """Whether it is a sum of scaled signals, so that its mean is the same sum of their means."""
    if not isinstance(tree, Call):
        return True
    moving = [any(map(varies, ports_in(argument))) for argument in tree.arguments]
    allowed = {"add": True, "multiply": sum(moving) == 1, "divide": not any(moving[1:])}
    return not any(moving) or (
        allowed.get(tree.function, False) and all(is_linear(one, varies) for one in tree.arguments)
    )
