"""One function while it is translated: its C lines, its local names and the paths through it.

A local's C type is the widest kind that it is ever given, which is known only at the end. So a function
is translated again until a pass is right from its first line (`Learned`).
"""

import ast
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from types import FunctionType
from typing import Any, Protocol, TypeVar

from cosim.export.translate import text
from cosim.export.translate.layout import Layout
from cosim.export.translate.problems import Problems
from cosim.export.translate.sharing import Changes
from cosim.export.translate.values import (
    ABSENT,
    C_TYPES,
    UNBOUNDED,
    Array,
    Boxed,
    Const,
    Group,
    Instance,
    Maybe,
    NotTranslatable,
    Refusal,
    Scalar,
    Unusable,
    Value,
    View,
    described,
    identities,
    is_plain,
    is_real,
    kind_of,
    number_kind,
    scalar,
    widest,
)

T = TypeVar("T")
Names = dict[str, Value]
_VARIES = Unusable(
    "holds different lists, tuples or objects on different paths. Give each its own name or, if it is an "
    "array, set it before the loop or the `if`"
)
_REPLACED = Unusable("is a list that has since been assigned whole. Copy into it with [:] = instead")


@dataclass
class Learned:
    """Facts from earlier passes. They only grow, so the passes end."""

    kinds: dict[object, type] = field(default_factory=dict)
    maybe_unset: set[str] = field(default_factory=set)
    changed_by_loop: set[tuple[ast.AST, str]] = field(default_factory=set)
    result: Const | int | None = None  # a constant, 0 for a number, or the length of a tuple
    owned: set[str] = field(default_factory=set)  # locals, other than numbers, that need storage
    forms: dict[str, Value] = field(default_factory=dict)  # and the forms of that
    maybe_whole: set[str] = field(default_factory=set)  # locals whose floats may be ints in Python
    maybe_numpy: set[str] = field(default_factory=set)  # locals that may hold one of numpy's numbers
    unrolled: set[ast.AST] = field(default_factory=set)  # loops whose turns differ in more than numbers


@dataclass
class Loop:
    """The paths that leave a loop's body early. C's own `break` serves when there are no labels."""

    break_label: str = ""
    continue_label: str = ""
    breaks: list[Names] = field(default_factory=list)
    continues: list[Names] = field(default_factory=list)


class Shared(Protocol):
    """What the functions of one model have in common."""

    changes: Changes
    layout: Layout
    problems: Problems
    sites: Iterator[int]  # numbers for the places that need memory from the heap
    is_stepping: bool  # the code of `initialize` has been translated

    def call(self, frame: "Frame", function: Any, args: list[Value], keywords: Names) -> Value: ...
    def table(self, constant: Const, flat: bool = False) -> Array: ...
    def make_variable(self, table: Array) -> None: ...
    def note_text(self, value: Value) -> None: ...
    def tuple_type(self, kinds: Sequence[type]) -> str: ...
    def note_numpy(self) -> None: ...


class Frame(ABC):
    def __init__(self, shared: Shared, learned: Learned, file: str) -> None:
        self.shared, self.learned, self.file = shared, learned, file
        self.line = 0
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self.names: Names = {}  # the locals that are set on every path to here
        self.reachable = True
        self.outdated = False  # something was learned too late for lines already written
        self.locals_are_stable = True  # false where := can change one in mid-statement
        self.has_effects = False  # it changes the model, or a list that it was given
        self.replaced: set[str] = set()  # the model's lists that it assigns whole
        self.mutated: set[str] = set()  # the lists and arrays that it changes in place
        self.copies: dict[str, str] = {}  # those that C copies where Python shares, with file and line
        self.changed_classes: dict[type, str] = {}  # whose undeclared attributes it assigns, and where
        self.unlike_numpy = ""  # why it cannot be translated, if the model uses numpy
        self.storage: Names = {}  # of the owned locals
        self.on_zero_division: Loop | None = None  # where a `try` goes
        self.on_solver_error: Loop | None = None
        # For each owned list: the most items that it can have by now, and the `turns` of its assignment.
        self.lengths: dict[str, tuple[int, int]] = {}
        self.site = ""  # names the inlined call that we are in, alike in every pass
        self.turns = 1  # how often this place can run in one call
        self.on_fault: Loop | None = None  # where a `raise` goes, if it may be caught
        self.callees: list[str] = []
        self.namer = text.Namer()
        self.not_numbers: set[str] = set()
        self._c_names: dict[str, str] = {}
        self._held: list[Value] = []
        self._count = 0
        self._bound: set[str] = set()
        self._read_as_real: set[str] = set()
        self._read_as_plain: set[str] = set()

    @abstractmethod
    def evaluate(self, node: ast.expr) -> Value: ...

    @abstractmethod
    def test(self, node: ast.expr) -> Value:
        """The truth of an expression."""

    @abstractmethod
    def assign(self, target: ast.expr, value: Value, keep_constant: bool = False) -> None: ...

    @abstractmethod
    def own_scope(self, targets: Iterable[ast.expr]) -> Any:
        """A context in which these targets are a comprehension's own variables."""

    @abstractmethod
    def attribute(self, owner: Value, name: str) -> Value: ...

    @abstractmethod
    def bind_owned(self, name: str, value: Value) -> Value: ...

    @abstractmethod
    def inline(self, function: Any, args: list[Value], keywords: Names) -> Value:
        """Translate a function's body in the place of its call."""

    @abstractmethod
    def apply(self, node: ast.AST, callee: Value, args: list[Value], keywords: Names) -> Value:
        """Call anything that can be called."""

    @abstractmethod
    def truth(self, value: Value) -> Value: ...

    @abstractmethod
    def abandon(self) -> str:
        """The statement that leaves the function after a fault."""

    def hook(self, owner: Value, name: str, *args: Value) -> Value | None:
        """Call a method such as `__len__`. None if this is no object that has it."""
        cls = owner.struct.cls if isinstance(owner, Instance) else None
        if not isinstance(method := getattr(cls, name, None), FunctionType):
            return None
        return self.shared.call(self, method, [owner, *args], {})

    @property
    def where(self) -> str:
        return f"{self.file}:{self.line}"

    @property
    def tracks_numpy(self) -> bool:
        """Whether it matters which numbers are numpy's."""
        return self.shared.layout.uses_numpy

    def note_origin(self, name: str, value: Value) -> None:
        if not is_plain(value) and name not in self.learned.maybe_numpy:
            self.learned.maybe_numpy.add(name)
            self.outdated |= name in self._read_as_plain

    def note_unlike_numpy(self, what: str, fix: str) -> None:
        self.unlike_numpy = self.unlike_numpy or (
            f"{self.where}: {what} has another meaning for numpy's numbers, and this may be one. {fix}"
        )

    # Emitting

    def fail_if(self, condition: str, message: str) -> None:
        self.emit(f"if ({condition}) py_fail({text.string(message)}, AT({self.line}));")

    def present(self, value: Value) -> Value:
        """What is there, in a place where None would be an error."""
        if not isinstance(value, Maybe):
            return value
        self.fail_if(
            f"!{value.flag.code}", f"this is {'not set yet' if value.otherwise == ABSENT else 'None'}"
        )
        return value.inner

    def emit(self, *lines: str) -> None:
        self.lines += lines

    def emit_block(self, head: str, lines: list[str]) -> None:
        self.emit(f"{head} {{", *text.indented(lines), "}")

    def emit_if(self, condition: Scalar, then: list[str], otherwise: list[str]) -> None:
        self.emit_block(f"if ({condition.code})", then)
        top_level = [line for line in otherwise if not line.startswith((" ", "}"))]
        if len(top_level) == 1 and otherwise[0].startswith("if (") and otherwise[-1] == "}":
            self.lines[-1:] = [f"}} else {otherwise[0]}", *otherwise[1:]]
        elif otherwise:
            self.lines[-1:] = ["} else {", *text.indented(otherwise), "}"]

    def checked(self, function: str, kind: type, *arguments: Scalar) -> Scalar:
        """A call of a runtime function that can record a fault at this line."""
        return Scalar(f"{function}({', '.join(a.code for a in arguments)}, AT({self.line}))", kind)

    def exactly(self, value: Value, kind: type) -> Scalar:
        """A number in a wider kind, where Python would keep a whole number whole."""
        if kind is float and number_kind(value) is int:
            if isinstance(value, Scalar):
                return self.checked("py_exact", float, value)
            if isinstance(value, Const) and (abs(value.value) > 2**1000 or float(value.value) != value.value):
                raise Refusal("a float cannot hold this whole number exactly. Write it as a float.")
        return scalar(value, kind)

    def handle(self, name: str, handler: Callable[..., Value], args: list[Value], keywords: Names) -> Value:
        """Translate a call with a function that takes this frame, and then the call's own arguments."""
        try:
            inspect.signature(handler).bind(self, *args, **keywords)
        except TypeError:
            raise Refusal(f"{name}() has no translation to C with these arguments.") from None
        return handler(self, *args, **keywords)

    def fresh(self, hint: str = "tmp") -> str:
        self._count += 1
        return self.namer.variable(f"{hint}{self._count}")

    def declare(self, c_type: str, hint: str = "tmp", size: int | None = None) -> str:
        name = self.fresh(hint)
        declarator = name if size is None else f"{name}[{max(size, 1)}]"
        is_plain = size is None and (c_type in C_TYPES.values() or c_type.endswith("*"))
        self.declarations[name] = f"{c_type} {declarator}{' = 0' if is_plain else ''};"
        return name

    def temporary(self, kind: type, hint: str = "tmp") -> Scalar:
        return Scalar(self.declare(C_TYPES[kind], hint), kind, stable=True)

    def kind(self, key: object, at_least: type = bool) -> type:
        known = self.learned.kinds.setdefault(key, at_least)
        if widest(known, at_least) is not known:
            self.learned.kinds[key], self.outdated = at_least, True
        return self.learned.kinds[key]

    # Order of evaluation

    def copied(self, value: Value) -> Value:
        """The value as it is now, whatever is assigned later."""
        if isinstance(value, Group) and not value.is_live:
            return replace(value, items=tuple(map(self.copied, value.items)))
        if isinstance(value, Boxed):
            return replace(value, code=scalar(self.copied(Scalar(value.code, float))).code)
        if not isinstance(value, Scalar):
            return value
        copy = self.temporary(value.kind)
        self.emit(f"{copy.code} = {value.code};")
        return replace(copy, real=value.real, plain=value.plain)

    def pinned(self, value: Value) -> Value:
        """The value, computed now and safe to use many times in this statement."""
        if isinstance(value, Group) and not value.is_live:
            return replace(value, items=tuple(map(self.pinned, value.items)))
        return value if isinstance(value, Scalar) and value.stable else self.copied(value)

    def discard(self, value: Value) -> None:
        if isinstance(value, Scalar) and not value.stable:
            self.emit(f"(void)({value.code});")  # it may still fail

    def captured(self, action: Callable[[], T]) -> tuple[list[str], T]:
        outer, self.lines = self.lines, []
        try:
            return self.lines, action()
        finally:
            self.lines = outer

    def in_order(self, nodes: Iterable[ast.expr], first: Iterable[Value] = ()) -> list[Value]:
        """Evaluate from left to right: C would not, so what precedes a statement is pinned before it."""
        values = list(first)
        for node in nodes:
            with self.holding(*values):
                lines, value = self.captured(lambda node=node: self.evaluate(node))  # type: ignore[misc]
            if lines:
                values = [self.pinned(earlier) for earlier in values]
                self.emit(*lines)
            values.append(value)
        return values

    # Local names

    def variable(self, name: str) -> Scalar:
        """The C variable of a local number."""
        if name not in self._c_names:
            self._c_names[name] = self.namer.variable(name.partition("#")[0])
        code, kind = self._c_names[name], self.kind(name)
        self.declarations[code] = f"{C_TYPES[kind]} {code} = 0;"
        return Scalar(code, kind, stable=self.locals_are_stable)

    def bind(self, name: str, value: Value, keep_constant: bool = False) -> None:
        self._bound.add(name)
        self.note_origin(name, value)
        if name in self.learned.owned:
            self.names[name] = self.bind_owned(name, value)
            self.not_numbers.add(name)
            return
        self.names[name] = self._stored(name, value)
        if kind_of(value) and not is_real(value):
            self.outdated |= name in self._read_as_real and name not in self.learned.maybe_whole
            self.learned.maybe_whole.add(name)
        if not kind_of(value):
            self.not_numbers.add(name)
        elif name in self.learned.maybe_unset:
            self.emit(f"{self.variable(f'has_{name}#').code} = true;")
        if keep_constant and isinstance(value, Const) and kind_of(value) is not float:
            self.names[name] = replace(value, label=name.partition("#")[0])

    def read(self, name: str) -> Value:
        value = self.names.get(name)
        if isinstance(value, Unusable):
            if value in (_VARIES, _REPLACED):
                self._own(name)
            raise Refusal(f"{name.partition('#')[0]!r} {value.reason}.")
        if value is None:
            self.outdated |= name not in self.learned.maybe_unset
            self.learned.maybe_unset.add(name)
            message = text.string(f"the local variable {name.partition('#')[0]!r} has no value yet")
            self.emit(f"if (!{self.variable(f'has_{name}#').code}) py_fail({message}, AT({self.line}));")
        if name in self.storage and isinstance(value, Scalar):
            return value
        if value is not None and not isinstance(value, Scalar):
            return value
        if not self.tracks_numpy:
            return self.variable(name)
        self._read_as_plain.add(name)
        variable = replace(self.variable(name), plain=name not in self.learned.maybe_numpy)
        if name in self.learned.maybe_whole or name not in self._bound:
            return variable
        self._read_as_real.add(name)
        return replace(variable, real=True)

    def _own(self, name: str) -> None:
        self.outdated |= name not in self.learned.owned
        self.learned.owned.add(name)

    def _stored(self, name: str, value: Value) -> Value:
        if isinstance(value, View):
            raise Refusal(f"{described(value)} cannot be kept in a variable. Loop over it directly.")
        if isinstance(value, Group) and not value.is_live:
            items = tuple(self._stored(f"{name}#{i}", item) for i, item in enumerate(value.items))
            return replace(value, items=items)
        if isinstance(value, Boxed):
            return self.copied(value)
        if not (kind := kind_of(value)):
            return value
        source = self.exactly(value, self.kind(name, kind))
        self.emit(f"{self.variable(name).code} = {source.code};")
        return self.variable(name)

    # Two names for one list. C copies where Python would point a name at another list.

    @contextmanager
    def holding(self, *values: Value) -> Iterator[None]:
        count = len(self._held)
        self._held += values
        try:
            yield
        finally:
            del self._held[count:]

    def forget_lists(self, identity: Iterable[str]) -> None:
        gone = set(identity)

        def is_affected(value: Value) -> bool:
            return bool(identities(value) & gone)

        if any(map(is_affected, self._held)):
            raise Refusal("a list is assigned whole while it is in use. Copy into it with [:] = instead.")
        self.names = {name: _REPLACED if is_affected(held) else held for name, held in self.names.items()}

    def note_whole(self, array: Array) -> None:
        """C has floats here, where Python may have nothing but ints. That matters to numpy's types."""
        facts = self.shared.layout.facts
        for key in array.identity if array.kind is float and array.real and not self.outdated else ():
            if key.startswith("#="):
                self.outdated |= key not in self.learned.maybe_whole
                self.learned.maybe_whole.add(key)
            elif key[0] != "#":
                facts.outdated |= key not in facts.maybe_whole and self.shared.layout.uses_numpy
                facts.maybe_whole.add(key)

    def is_held(self, value: Value, as_a: type = object) -> bool:
        return any(identities(held) & identities(value) for held in self._held if isinstance(held, as_a))

    def note_copies(self, identity: Iterable[str]) -> None:
        self.copies = dict.fromkeys(identity, self.where) | self.copies

    def take_over(self, other: "Frame") -> None:
        """What a function that this one calls does to the model's lists and arrays."""
        self.has_effects |= other.has_effects
        self.replaced |= other.replaced
        self.unlike_numpy = self.unlike_numpy or other.unlike_numpy
        self.changed_classes |= other.changed_classes
        self.mutated |= {name for name in other.mutated if name[0] != "#"}
        self.copies |= {name: where for name, where in other.copies.items() if name[0] != "#"}

    def check_copies(self) -> None:
        for name in sorted(self.mutated & self.copies.keys()):
            raise NotTranslatable(
                f"{self.copies[name]}: a list or array gets a second name here, and is changed in place. "
                "Give each name its own, with .copy()."
            )

    # Paths

    def path(self, action: Callable[[], T]) -> tuple[list[str], T, list[Names]]:
        """Translate code that may not run. Gives the names at its end, if that is reached, for `join`."""
        before, self.names = self.names, dict(self.names)
        lines, result = self.captured(action)
        ends = [self.names] if self.reachable else []
        self.names, self.reachable = before, True
        return lines, result, ends

    def join(self, ends: Sequence[Names]) -> None:
        self.reachable = bool(ends)
        self.names = {}
        for name in dict.fromkeys(name for end in ends for name in end):
            values = [end[name] for end in ends if name in end]
            everywhere = len(values) == len(ends)
            if everywhere and all(value == values[0] for value in values):
                self.names[name] = values[0]
            elif not all(map(kind_of, values)):
                self.names[name] = _VARIES
            elif everywhere:
                self.names[name] = self.variable(name)

    def repeated(
        self, node: ast.AST, loop: Loop, body: Callable[[], object], most: int = UNBOUNDED
    ) -> list[str]:
        """Translate a loop's body, knowing of the locals only what holds on every turn."""
        for name, value in self.names.items():
            if (node, name) in self.learned.changed_by_loop and name not in self.storage:
                self.names[name] = self.variable(name) if kind_of(value) else _VARIES
        outer, self.turns = self.turns, self.turns * max(most, 1)
        try:
            lines, _, ends = self.path(body)
        finally:
            self.turns = outer
        for end in ends + loop.continues:
            for name, value in self.names.items():
                later = end.get(name, value)
                if name in self.storage and later != value and not isinstance(value, Unusable):
                    raise Refusal(f"{name.partition('#')[0]!r} {_VARIES.reason}.")
                if later != value and not (isinstance(value, Scalar) and kind_of(later)):
                    self.outdated |= (node, name) not in self.learned.changed_by_loop
                    self.learned.changed_by_loop.add((node, name))
                    if kind_of(value) and not kind_of(later):
                        self._own(name)
                        raise Refusal(f"{name!r} is a number before this loop, but not inside it.")
        self.join([self.names, *ends, *loop.continues])
        return lines

    def leave(self, loop: Loop, how: str) -> None:
        """`how` is "break" or "continue"."""
        label = loop.break_label if how == "break" else loop.continue_label
        (loop.breaks if how == "break" else loop.continues).append(self.names)
        self.emit(f"goto {label};" if label else f"{how};")
        self.reachable = False

    def land(self, label: str, jumps: list[Names]) -> None:
        if label and jumps:
            self.emit(f"{label}:;")
        self.join([self.names, *jumps] if self.reachable else jumps)

    def branch(self, condition: Value, then: Callable[[], object], otherwise: Callable[[], object]) -> None:
        if isinstance(condition, Const):
            (then if condition.value else otherwise)()
            return
        (then_lines, _, then_ends), (else_lines, _, else_ends) = self.path(then), self.path(otherwise)
        self.emit_if(scalar(condition), then_lines, else_lines)
        self.join(then_ends + else_ends)
