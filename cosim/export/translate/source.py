"""Finding the syntax tree of a function that is already running."""

import ast
import inspect
import linecache
import os
import sys
import warnings
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType, SimpleNamespace
from typing import TypeGuard

from cosim.export.translate.values import Const, Group, Refusal, Value

Definition = ast.FunctionDef | ast.Lambda
_NUMERICAL = ("numpy", "scipy", "pandas", "cvxpy", "osqp", "sklearn", "pvlib", "pint")


def definition(function: FunctionType) -> Definition:
    code = function.__code__
    linecache.lazycache(code.co_filename, function.__globals__)
    return _definition(
        code.co_filename, code, tuple(code.co_positions()), "@pytest_ar" in function.__globals__
    )


@lru_cache(maxsize=2048)
def _definition(file: str, code: CodeType, positions: object, rewritten: bool) -> Definition:
    linecache.checkcache(file)
    source = "".join(linecache.getlines(file))
    if not source:
        raise Refusal(f"the source of {code.co_qualname} cannot be found. Put it in a .py file.")
    definitions, codes = _parsed(source)
    found = definitions.get((code.co_name, code.co_firstlineno), [])
    # A notebook's cell, which is in no file, and pytest's assertions are compiled in their own ways.
    is_stale = code not in codes and not rewritten and os.path.isfile(file)  # noqa: PTH113 (never raises)
    if not found or is_stale:
        raise Refusal(f"the file of {code.co_qualname} has changed since it was imported. Import it again.")
    if len(found) > 1:  # lambdas on one line: the right one's body spans all of its instructions
        spans = [(line, column) for line, _, column, end in code.co_positions() if line and column and end]
        found = [
            one
            for one in found
            if isinstance(one, ast.Lambda)
            and spans
            and min(spans) >= (one.body.lineno, one.body.col_offset)
            and max(spans) < (one.body.end_lineno, one.body.end_col_offset)
        ]
    if len(found) != 1:
        raise Refusal("several lambdas share a line. Write them with def.")
    return found[0]


@lru_cache(maxsize=64)
def _parsed(source: str) -> tuple[dict[tuple[str, int], list[Definition]], set[CodeType]]:
    try:
        with warnings.catch_warnings(action="ignore"):  # the import has given them already
            tree = ast.parse(source)
            codes = set(_codes(compile(tree, "", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, dont_inherit=True)))
    except (SyntaxError, ValueError):
        return {}, set()
    definitions: dict[tuple[str, int], list[Definition]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef):
            first_line = min(part.lineno for part in (node, *node.decorator_list))  # type: ignore[attr-defined]
            definitions.setdefault((node.name, first_line), []).append(node)
        elif isinstance(node, ast.Lambda):
            definitions.setdefault(("<lambda>", node.lineno), []).append(node)
    return definitions, codes


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


@lru_cache(maxsize=2048)
def assignments(function: Definition) -> tuple[Counter[str], bool]:
    """How often each local is assigned, and whether := occurs."""
    nodes: list[ast.AST] = list(ast.iter_child_nodes(function))
    for node in nodes:  # which grows
        nodes += [] if isinstance(node, Definition) else ast.iter_child_nodes(node)
    clauses = [node for node in nodes if isinstance(node, ast.comprehension)]
    own = {inner for clause in clauses for inner in ast.walk(clause.target)}
    stored = [n for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store) and n not in own]
    for node in nodes:
        if isinstance(node, ast.Global | ast.Nonlocal):  # it holds even in a branch that is never taken
            raise Refusal(f"{node.names[0]!r} is shared, on line {node.lineno}. Declare it as a State.")
    names = [node.id for node in stored] + [node.name for node in nodes if isinstance(node, ast.FunctionDef)]
    names += [node.asname or node.name.partition(".")[0] for node in nodes if isinstance(node, ast.alias)]
    return Counter(names), any(isinstance(node, ast.NamedExpr) for node in nodes)


@lru_cache(maxsize=2048)
def is_generator(function: Definition) -> bool:
    return any(isinstance(node, ast.Yield | ast.YieldFrom) for node in ast.walk(function))


def is_name(node: ast.expr) -> bool:
    """Whether this is a name, an attribute of one, or a tuple of such."""
    return (
        all(map(is_name, node.elts))
        if isinstance(node, ast.Tuple)
        else isinstance(node.value if isinstance(node, ast.Attribute) else node, ast.Name)
    )


def has_calls(node: ast.AST) -> bool:
    return any(isinstance(inner, ast.Call | ast.NamedExpr) for inner in ast.walk(node))


def body(function: Definition) -> list[ast.stmt]:
    if isinstance(function, ast.FunctionDef):
        return function.body
    return [ast.Return(function.body, lineno=function.lineno)]


@lru_cache(maxsize=2048)  # the translator knows a node by its identity
def parsed_at(line: int, code: str) -> list[ast.stmt]:
    return ast.increment_lineno(ast.parse(code), line - 1).body


@lru_cache(maxsize=2048)
def as_list(generator: ast.GeneratorExp) -> ast.expr:
    return ast.copy_location(ast.ListComp(generator.elt, generator.generators), generator)


def is_mapping(node: ast.expr) -> TypeGuard[ast.Call]:
    match node:
        case ast.Call(ast.Name("map" | "filter"), [ast.Name() | ast.Attribute() | ast.Lambda(), _, *_], []):
            return True
    return False


@lru_cache(maxsize=2048)
def with_generator(call: ast.Call) -> ast.Call:
    """f(map(g, x)) or f(filter(g, x)), with a generator expression as its first argument."""
    inner = call.args[0]
    assert isinstance(inner, ast.Call)
    function, *sources = map(ast.unparse, inner.args)
    names = ", ".join(f"py_item{i}" for i in range(len(sources)))
    clause = f"for {names} in " + (f"zip({', '.join(sources)})" if sources[1:] else f"({sources[0]})")
    applied = f"({function})({names})"
    code = f"({applied} {clause})" if ast.unparse(inner.func) == "map" else f"({names} {clause} if {applied})"
    generator = ast.increment_lineno(ast.parse(code, mode="eval"), inner.lineno - 1).body
    return ast.copy_location(ast.Call(call.func, [generator, *call.args[1:]], call.keywords), call)


@lru_cache(maxsize=2048)
def as_pairs(node: ast.DictComp) -> ast.expr:
    pair = ast.copy_location(ast.Tuple([node.key, node.value], ast.Load()), node)
    return ast.copy_location(ast.ListComp(pair, node.generators), node)


def bound(
    signature: inspect.Signature, name: str, args: list[Value], keywords: dict[str, Value]
) -> dict[str, Value]:
    try:
        given = signature.bind(*args, **keywords).arguments
    except TypeError as error:
        raise Refusal(f"{name}(): {error}.") from None
    for key, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_POSITIONAL:
            given[key] = Group(given.get(key, ()))
    return {key: given.get(key, Const(parameter.default)) for key, parameter in signature.parameters.items()}


def overrides(cls: type, hook: str) -> bool:
    return cls is not SimpleNamespace and any(hook in vars(base) for base in cls.__mro__[:-1])


def is_substitute(thing: FunctionType | type) -> bool:
    return (thing.__module__ or "").startswith("cosim.export.translate.")


def is_library(thing: FunctionType | type) -> bool:
    """Whether it comes from Python's own library or a numerical one, or stands in for a part of those."""
    module = thing.__module__ or ""
    package = module.partition(".")[0]
    if package in _NUMERICAL or is_substitute(thing):
        return True
    file = getattr(sys.modules.get(package), "__file__", None)  # a user's model may be in a `queue.py`
    is_standard = package in sys.modules and (file is None or file.startswith(os.path.dirname(os.__file__)))  # noqa: PTH120
    return package in sys.stdlib_module_names and is_standard
