"""A whole model as C: its struct, its constant tables, and a function for each way a helper is called."""

import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from types import FunctionType
from typing import Any

from cosim.export.translate import source, text
from cosim.export.translate.assumptions import Assumptions
from cosim.export.translate.frame import Frame, Learned, Names
from cosim.export.translate.inlining import Inlining
from cosim.export.translate.layout import Facts, Layout, field_of
from cosim.export.translate.problems import Built, Problems
from cosim.export.translate.setup import Setup, outside_objects, setups
from cosim.export.translate.sharing import Changes
from cosim.export.translate.tables import Contents, Tables
from cosim.export.translate.values import (
    C_TYPES,
    NONE,
    Array,
    Boxed,
    Const,
    Group,
    Instance,
    Method,
    NotTranslatable,
    Refusal,
    Scalar,
    Value,
    described,
    identities,
    is_plain,
    kind_of,
)
from cosim.model.declaration import Model

_MOST_PASSES = 40


@dataclass(frozen=True)
class Translation:
    code: str  # defines the type Variables, model_initialize and model_step
    slots: list[str | None]  # the flat name of each 8 bytes of Variables, if it is declared
    starts: dict[int, float | int] = field(default_factory=dict)  # of the other slots
    adjustable: Sequence[int] = ()  # those among them that a run sets, so that they need no new build
    headers: dict[str, Callable[[], str]] = field(default_factory=dict)  # the long tables, by file name
    texts: Sequence[str] = ()  # that text variables can take
    is_specific: bool = False  # it depends on more of the instance than the lengths of its lists
    fixed: Sequence[str] = ()  # the parameters that must keep their values
    unchangeable: Sequence[str] = ()  # those that an importer cannot set even before initialisation


@dataclass(frozen=True)
class _Function:
    name: str
    code: str
    frame: Inlining
    parameter_kinds: list[type | None]


def translate(model: Model, exported: bool = False, as_declared: bool = False) -> Translation:
    """The model's variables and hooks as C, or NotTranslatable.

    The values of declared variables play a part only if the translation says that it `is_specific`.
    An importer can set parameters that `__init__` has used, so an `exported` model checks those.
    With `as_declared`, a translation that would be specific is refused.
    """
    changes, tables, reason = Changes(), dict[int, Contents](), ""
    built = Built()
    again: list[Setup] = []  # sizes that are fixed before the run come first, as such lists can do more
    for may_grow, setup in itertools.chain(
        ((False, one) for one in ([Setup(model)] if as_declared else setups(model))),
        ((True, one) for one in again),
    ):
        facts = Facts(setup.frozen, setup.floats_are_constant, as_declared, may_grow)
        try:
            return _translated(setup, facts, changes, tables, built, exported)
        except NotTranslatable as error:
            reason = error.reason
        except Refusal as refusal:
            reason = f"{_place(type(model))}{refusal}"
        except RecursionError:
            reason = f"{_place(type(model))}the code is nested too deeply. Split it up."
        except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
            # Python can still run it, so an oddity that trips the translator must not stop the run.
            reason = f"{_place(type(model))}the translator cannot follow this code ({error!r}). Simplify it."
        again += [setup] * (facts.wants_growth and not may_grow and not as_declared)
    raise NotTranslatable(reason)


def _translated(
    setup: Setup, facts: Facts, changes: Changes, tables: dict[int, Contents], built: Built, exported: bool
) -> Translation:
    """Translate again for as long as a pass finds out more about the model's attributes."""
    for _ in range(_MOST_PASSES):
        facts.outdated = False
        try:
            translation = _Program(setup, facts, changes, tables, built).translation(exported)
            if not facts.outdated:
                return translation
        except (Refusal, NotTranslatable):
            if not facts.outdated:
                raise
    raise Refusal("the shapes of its attributes do not settle. Give each one shape throughout.")


def _place(cls: type) -> str:
    try:
        return f"{PurePath(inspect.getfile(cls)).name}:{inspect.getsourcelines(cls)[1]}: "
    except (OSError, TypeError, SyntaxError):
        return ""


class _Program:
    def __init__(
        self, setup: Setup, facts: Facts, changes: Changes, tables: dict[int, Contents], built: Built
    ) -> None:
        self.changes, self._setup, self.is_stepping = changes, setup, False
        self._symbols = text.Namer()
        self.sites: Iterator[int] = itertools.count()
        self.layout = Layout(setup.model, self._symbols, facts)
        self.problems = Problems(self.layout, built)
        self._tables = Tables(self._symbols, tables)
        self._definitions = self._tables.definitions  # and tuple types, by their C names
        self._functions: dict[object, _Function | NotTranslatable] = {}
        self._calling: list[FunctionType] = []
        self._texts: set[str] = set()

    def translation(self, exported: bool) -> Translation:
        layout, setup = self.layout, self._setup
        root = Instance("self", layout.root)
        if root.struct.cls.step is Model.step:  # type: ignore[attr-defined]
            raise Refusal(f"{root.struct.cls.__name__} has no step(self, t, dt) method. Add one.")
        initialize, step = (Inlining(self, Learned(), "", Model.step) for _ in range(2))  # type: ignore[arg-type]
        if setup.results is None:
            self._derive_sizes(initialize, root)
            self._initialize(initialize, root)
        elif setup.late:
            self._hook(initialize, root, "initialize", [])
        self.is_stepping = True
        self._hook(step, root, "step", [Scalar(name, float, stable=True, plain=True) for name in ("t", "dt")])
        self._check(initialize, step)
        given = Assumptions(setup, layout, exported)
        for frame, lines in ((initialize, given.at_start), (step, given.at_each_step)):
            frame.lines[:0], frame.file = lines, given.file
        functions = {f.name: f for f in self._functions.values() if isinstance(f, _Function)}
        needed = initialize.callees + step.callees  # early passes leave versions that nothing calls
        for name in needed:
            needed += [callee for callee in functions[name].frame.callees if callee not in needed]
        code = [function.code for name, function in functions.items() if name in needed]
        code += [
            _c_function("void", "model_initialize", ["Variables *self"], initialize),
            _c_function("void", "model_step", ["Variables *self", "double t", "double dt"], step),
        ]
        used = {name: line for name, line in self._definitions.items() if any(name in body for body in code)}
        types = [*layout.typedefs, given.typedef]
        types += ["#define HAS_HEAP 1"] * any("py_reserve(" in body for body in code)
        return Translation(
            "\n\n".join([*types, *self.problems.includes, *used.values(), *code]) + "\n",
            layout.slots,
            layout.starts,
            layout.adjustable,
            {name: write for name, write in self._tables.headers.items() if name.removesuffix(".h") in used}
            | self.problems.headers,
            sorted(self._texts),
            layout.facts.uses_undeclared
            or bool(setup.assumed)
            or setup.results is not None
            or self.problems.is_specific,
            given.fixed,
            [*given.unchangeable, *self.problems.given],
        )

    def _check(self, *hooks: Frame) -> None:
        """What can be judged only once all the code has been seen."""
        layout, whole = self.layout, hooks[0]
        for hook in hooks[1:]:
            whole.take_over(hook)
        if layout.uses_numpy and whole.unlike_numpy:
            raise NotTranslatable(whole.unlike_numpy)
        whole.check_copies()
        if self._setup.results is not None and (whole.mutated or whole.changed_classes):
            for thing in outside_objects(self._setup.model):
                layout.note_second_name(thing)
        for key in sorted((whole.mutated | layout.declared_lists) & layout.aliased):
            raise Refusal(
                f"{key} is changed in place, and has a second name. Give each its own, with .copy()."
            )
        for cls, where in whole.changed_classes.items():
            if cls in layout.shared_classes:
                raise NotTranslatable(
                    f"{where}: this {cls.__name__} may have several owners. Give each its own."
                )

    def _derive_sizes(self, frame: Inlining, model: Instance) -> None:
        if frame.class_attribute(model, "_derive_sizes") is not Model._derive_sizes:
            self._hook(frame, model, "_derive_sizes", [])
        for inner in _nested(model):
            self._derive_sizes(frame, inner)

    def _initialize(self, frame: Inlining, model: Instance) -> None:
        for inner in _nested(model):
            self._initialize(frame, inner)
        if frame.class_attribute(model, "initialize") is not Model.initialize:
            self._hook(frame, model, "initialize", [])

    def _hook(self, frame: Inlining, model: Instance, name: str, args: list[Value]) -> None:
        method = frame.attribute(model, name)
        if not isinstance(method, Method):
            raise Refusal(f"{model.struct.cls.__name__}.{name} must be a plain method.")
        frame.discard(self.call(frame, method.function, [method.receiver, *args], {}))

    def call(self, frame: Frame, function: Any, args: list[Value], keywords: Names) -> Value:
        if not isinstance(function, FunctionType):
            raise Refusal(f"{described(Const(function))} cannot be called in C.")
        name = function.__qualname__.rpartition("<locals>.")[2]
        if function in self._calling:
            raise Refusal(f"{name}() calls itself. Write it as a loop.")
        starred = function.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
        if (
            starred == inspect.CO_VARARGS
            and self._calling
            and (source.is_substitute(function) or not source.is_library(function))
        ):
            return frame.inline(function, args, keywords)
        if starred:
            fix = "" if source.is_library(function) else " It, or its decorator, must name each argument."
            raise Refusal(f"{name}() has no translation to C.{fix}")
        arguments = source.bound(inspect.signature(function, follow_wrapped=False), name, args, keywords)
        is_hook = not self._calling
        if not is_hook and (
            frame.on_zero_division
            or frame.on_solver_error
            or not all(map(_can_be_passed, arguments.values()))
        ):
            return frame.inline(function, args, keywords)
        numbers = [value for value in arguments.values() if kind_of(value) and frame.tracks_numpy]
        key = (function, *map(_signature, arguments.values()), *map(is_plain, numbers))
        if key not in self._functions:
            self._calling.append(function)
            try:
                self._functions[key] = self._function(function, name, arguments)
            except NotTranslatable as error:
                self._functions[key] = error
            finally:
                self._calling.pop()
        if isinstance(callee := self._functions[key], _Function):
            return self._invoke(frame, callee, list(arguments.values()))
        if is_hook:
            raise callee
        return frame.inline(
            function, args, keywords
        )  # it may need the values of its arguments, or give an array

    def _invoke(self, frame: Frame, callee: _Function, arguments: list[Value]) -> Value:
        passed = [part for argument in arguments for part in _passed(argument)]
        codes = [
            frame.exactly(value, kind).code if kind else getattr(value, "pointer", None) or value.code  # type: ignore[union-attr]
            for value, kind in zip(passed, callee.parameter_kinds, strict=True)
        ]
        code = f"{callee.name}({', '.join([*codes, 'fault'])})"
        frame.callees.append(callee.name)
        had_effects = frame.has_effects
        frame.take_over(callee.frame)
        if all(
            kind_of(value)
            or min(identities(value), default="?")[0] == max(identities(value), default="?")[0] == "#"
            for value in passed
        ):
            frame.has_effects = had_effects  # it can change only this function's own lists
        if callee.frame.has_effects:  # perhaps on the lists that it was given
            frame.mutated |= identities(Group(tuple(passed)))
        with frame.holding(*arguments):
            frame.forget_lists(callee.frame.replaced)
        shape, kinds = callee.frame.learned.result, callee.frame.result_kinds()
        if not kinds:
            frame.emit(f"{code};")
            return shape if isinstance(shape, Const) else NONE
        if not shape:
            result = Scalar(code, kinds[0], plain=callee.frame.gives_plain)
            return frame.copied(result) if callee.frame.has_effects else result
        name = frame.declare(self.tuple_type(kinds))
        frame.emit(f"{name} = {code};")
        return Group(tuple(Scalar(f"{name}.item{i}", kind, stable=True) for i, kind in enumerate(kinds)))

    def _function(self, function: FunctionType, qualified: str, arguments: Names) -> _Function:
        node = source.definition(function)
        file = PurePath(function.__code__.co_filename).name
        if function.__code__.co_flags & inspect.CO_GENERATOR:
            raise Refusal(f"{qualified}() is a generator. Write it as a loop.")
        stores, has_walrus = source.assignments(node)
        learned, frame, late = Learned(), None, self._setup.late
        while frame is None or frame.outdated:
            frame = Inlining(self, learned, file, function)
            frame.definition = node
            frame.line, frame.locals_are_stable = node.lineno, not has_walrus
            frame.local_names = set(stores) | set(arguments)
            frame.assigned_once = {name for name, count in stores.items() if count == 1} - set(arguments)
            frame.first_parameter = next(iter(arguments), "")
            parameters: list[tuple[str, type | None]] = []
            for name, value in arguments.items():
                frame.names[name] = _receive(frame, name, value, parameters)
            try:
                frame.block(late if late and late[0] in source.body(node) else source.body(node))
                if frame.reachable:
                    frame.give(NONE)
                if mixed := sorted(frame.not_numbers & learned.maybe_unset):
                    name = mixed[0].partition("#")[0]
                    raise Refusal(f"{name!r} may be read before it is set. Set it first, on every path.")
            except Refusal as refusal:
                frame.refusal = frame.refusal or f"{frame.where}: {refusal}"
        if frame.refusal:  # in an earlier pass it may follow from a kind that was too narrow
            raise NotTranslatable(frame.refusal)
        frame.check_copies()
        for declaration, _ in parameters:
            frame.declarations.pop(declaration.replace("*", " ").split()[-1], None)
        owner, _, short = qualified.rpartition(".")
        name = self._symbols.symbol(owner or "Function", short)
        code = _c_function(frame.result_type(), name, [declaration for declaration, _ in parameters], frame)
        summary = (inspect.getdoc(function) or "").partition("\n")[0] if function.__doc__ else ""
        heading = text.comment(f"{qualified}, {file}:{node.lineno}. {summary}")
        return _Function(name, f"{heading}\n{code}", frame, [kind for _, kind in parameters])

    def table(self, constant: Const, flat: bool = False) -> Array:
        if self._tables.contents(constant).is_numpy:
            self.note_numpy()
        return self._tables.array(constant, flat)

    def make_variable(self, table: Array) -> None:
        self.layout.make_variable(self._tables.sources.get(table.code))

    def note_text(self, value: Value) -> None:
        symbols = value.symbols if isinstance(value, Boxed) else (value,)
        self._texts |= {one.value for one in symbols if isinstance(one, Const) and type(one.value) is str}

    def tuple_type(self, kinds: Sequence[type]) -> str:
        name = "Tuple" + "".join(kind.__name__.title() for kind in kinds)
        fields = " ".join(f"{C_TYPES[kind]} item{i};" for i, kind in enumerate(kinds))
        self._definitions[name] = f"typedef struct {{ {fields} }} {name};"
        return name

    def note_numpy(self) -> None:
        facts = self.layout.facts
        facts.outdated |= not facts.uses_numpy
        self.layout.uses_numpy = facts.uses_numpy = True


def _nested(model: Instance) -> list[Instance]:
    found = [
        field_of(model, one) for name, one in model.struct.members.items() if name in model.struct.declared
    ]
    return [inner for inner in found if isinstance(inner, Instance)]


def _can_be_passed(value: Value) -> bool:
    """Whether a C function can take it."""
    if isinstance(value, Group):
        return value.sort is tuple and all(map(_can_be_passed, value.items))
    return (
        _can_be_passed(value.receiver)
        if isinstance(value, Method)
        else isinstance(value, Const | Scalar | Array | Instance)
    )


def _signature(value: Value) -> object:
    """What a function's C code depends on. It is translated once for each."""
    if kind := kind_of(value):
        return kind
    match value:
        case Group():
            return tuple(map(_signature, value.items))
        case Array():
            return replace(value, code="", identity=frozenset(), storage=None)
        case Instance():
            return replace(value, pointer="")
        case Method():
            return Const(value.function), "method of", _signature(value.receiver)
        case Const():
            return value
    raise Refusal(f"{described(value)} cannot be an argument. Wrap it in list().")


def _passed(value: Value) -> list[Value]:
    """The parts of an argument that exist at run time."""
    if isinstance(value, Group):
        return [part for item in value.items for part in _passed(item)]
    if isinstance(value, Method):
        return _passed(value.receiver)
    return [] if isinstance(value, Const) and not kind_of(value) else [value]


def _receive(frame: Frame, name: str, value: Value, parameters: list[tuple[str, type | None]]) -> Value:
    """An argument as the function sees it. Adds its C parameters, in the order of `_passed`."""
    if kind := kind_of(value):
        frame.kind(name, kind)
        frame.note_origin(name, value)
        variable = frame.variable(name)
        parameters.append((f"{C_TYPES[variable.kind]} {variable.code}", variable.kind))
        if name in frame.learned.maybe_unset:
            frame.emit(f"{frame.variable(f'has_{name}#').code} = true;")
        return variable
    if isinstance(value, Group):
        return Group(tuple(_receive(frame, f"{name}#{i}", v, parameters) for i, v in enumerate(value.items)))
    if isinstance(value, Method):
        return replace(value, receiver=_receive(frame, f"{name}#of", value.receiver, parameters))
    if isinstance(value, Array):
        code = frame.namer.variable(name.partition("#")[0])
        sizes = "".join(f"[{max(size, 1)}]" for size in value.shape)
        parameters.append((f"{'' if value.writable else 'const '}{C_TYPES[value.kind]} {code}{sizes}", None))
        return Array(code, value.kind, value.shape, value.writable)
    if isinstance(value, Instance):
        code = frame.namer.variable(name.partition("#")[0])
        parameters.append((f"{value.struct.name} *{code}", None))
        return replace(value, pointer=code)
    return value


def _c_function(result: str, name: str, parameters: list[str], frame: Frame) -> str:
    lines = frame.lines[:-1] if frame.lines[-1:] == ["return;"] else frame.lines
    can_fail = any("AT(" in line for line in lines)
    source_name = [f"static const char source[] = {text.string(frame.file)};"] if can_fail else []
    body = text.indented([*source_name, *frame.declarations.values(), *lines])
    return "\n".join(
        [f"static inline {result} {name}({', '.join([*parameters, 'Fault *fault'])}) {{", *body, "}"]
    )
