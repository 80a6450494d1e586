"""Functions that are translated in the place of their call.

A C function takes and gives only numbers, lists and models. Any other function is inlined, which keeps
exact track of which names share an array, and lets a nested function read the locals around it.
"""

import ast
import inspect
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from types import FunctionType
from typing import Any

from cosim.export.translate import source, text
from cosim.export.translate.frame import Learned, Loop, Names, Shared
from cosim.export.translate.statements import Statements
from cosim.export.translate.values import (
    NONE,
    Advice,
    Closure,
    Const,
    Group,
    NotTranslatable,
    Refusal,
    Value,
    parts,
)

_OF_A_FUNCTION = """function definition file line fixed_line scope local_names assigned_once first_parameter
    locals_are_stable loops site _exit"""


class Inlining(Statements):
    def __init__(self, shared: Shared, learned: Learned, file: str, function: FunctionType) -> None:
        super().__init__(shared, learned, file, function)
        self._exit: Loop | None = None
        self._sites: Counter[str] = Counter()
        self._open: list[ast.AST] = []

    def inline(self, function: Any, args: list[Value], keywords: Names) -> Value:
        is_nested = isinstance(function, Closure)
        closure = function if is_nested else Closure(function, source.definition(function), {})
        name, is_library = getattr(closure.node, "name", "lambda"), source.is_library(closure.function)
        if closure.node in self._open and not is_library:
            raise Refusal(f"{name}() calls itself. Write it as a loop.")
        arguments = dict(closure.given) | _arguments(closure, name, args, keywords)
        file = self.file if is_library else PurePath(closure.function.__code__.co_filename).name
        try:
            with self._inside(closure, name, file, is_library, arguments):
                lines, result = self.captured(lambda: self._body(closure.node, arguments))
        except (Refusal, NotTranslatable) as refusal:
            is_own = source.is_substitute(closure.function)
            is_clear = is_own and isinstance(refusal, Advice | NotTranslatable)  # or is about the user's code
            if is_library and not self.fixed_line and name[0] != "_" and not is_clear:
                ending = " with these arguments" * is_own  # its insides are no help to the user
                raise Refusal(f"{name.removesuffix('_of')}() has no translation to C{ending}.") from refusal
            raise
        if any(isinstance(part, Closure) for part in parts(result)):
            raise Refusal(f"{name}() returns a function. Define that where it is used.")
        if file != self.file and any("AT(" in line for line in lines):
            lines = ["{", *text.indented([f"static const char source[] = {text.string(file)};", *lines]), "}"]
        self.emit(*[text.comment(f"{name}()")] * bool(lines), *lines)
        return result

    @contextmanager
    def _inside(
        self, closure: Closure, name: str, file: str, is_library: bool, arguments: Names
    ) -> Iterator[None]:
        outer = {key: getattr(self, key) for key in _OF_A_FUNCTION.split()}
        stores, has_walrus = source.assignments(closure.node)
        place = f"{self.site}/{self.line} {name}"
        self._sites[place] += 1
        self.site = site = f"{place} {self._sites[place]}"
        self.fixed_line = self.line if is_library else 0
        self.function, self.definition, self.file = closure.function, closure.node, file
        self.scope = closure.scope | {key: f"{key}#{site}" for key in (*stores, *arguments, "return")}
        self.local_names, self.loops, self._exit = set(), [], Loop(self.fresh("returned"))
        self.assigned_once = {key for key, count in stores.items() if count == 1} - set(arguments)
        self.first_parameter = next(iter(arguments), "")
        self.locals_are_stable &= not has_walrus
        self._open.append(closure.node)
        try:
            yield
        except Refusal as refusal:
            raise refusal if is_library else NotTranslatable(f"{self.where}: {refusal}") from None
        finally:
            self._open.pop()
            vars(self).update(outer)
            self.names = {key: value for key, value in self.names.items() if f"#{site}" not in key}

    def _body(self, node: source.Definition, arguments: Names) -> Value:
        stores, _ = source.assignments(node)
        given = list(arguments.items())
        for position, (name, value) in enumerate(given):
            is_shape = isinstance(value, Group) and value.sort is tuple and all(map(_is_whole, value.items))
            if (isinstance(value, Const) or is_shape) and name not in stores:
                self.names[self.scope[name]] = value
            else:
                with self.holding(*(later for _, later in given[position + 1 :])):
                    self.bind(self.scope[name], value)
        *statements, last = source.body(node)
        assert self._exit
        exits = self._exit.breaks
        self.block(statements)
        if isinstance(last, ast.Return) and self.reachable and not exits:
            return self.copied(self.evaluate(last.value)) if last.value else NONE
        self.block([last])
        if self.reachable:
            self.give(NONE)
        self.land(self._exit.break_label, exits)
        if not self.reachable:
            raise Refusal("this function always raises an error.")
        return self.copied(self.read(self.scope["return"]))

    def give(self, value: Value) -> None:
        if self._exit is None:
            super().give(value)
        else:
            self.bind(self.scope["return"], value)
            self.leave(self._exit, "break")


def _is_whole(value: Value) -> bool:
    return isinstance(value, Const) and type(value.value) is int


def _arguments(closure: Closure, name: str, args: list[Value], keywords: Names) -> Names:
    node, function = closure.node, closure.function
    if node.args.kwarg or source.is_generator(node):
        raise Refusal(
            f"{name}() has no translation to C. It must name each argument, and not be a generator."
        )
    if node is source.definition(function):
        return source.bound(inspect.signature(function, follow_wrapped=False), name, args, keywords)
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    names, defaults = [one.arg for one in (*node.args.posonlyargs, *node.args.args)], dict(closure.given)
    parameters = [
        inspect.Parameter(one, kind, default=defaults.get(one, inspect.Parameter.empty)) for one in names
    ]
    if node.args.vararg:
        parameters.append(inspect.Parameter(node.args.vararg.arg, inspect.Parameter.VAR_POSITIONAL))
    given = source.bound(inspect.Signature(parameters), name, args, keywords)
    return {
        key: defaults[key] if key in names[len(args) :] and key not in keywords else value
        for key, value in given.items()
    }
