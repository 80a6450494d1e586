"""Ways to translate a model whose shapes follow from its parameters, or whose `initialize` needs Python.

Each takes more of the instance as given than the one before, and the C code checks that it still holds.
"""

import ast
import copy
import dis
import inspect
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from types import CodeType, FrameType, FunctionType
from typing import Any

from cosim.base.errors import LIBRARY_FOLDERS
from cosim.export.translate import sharing, source
from cosim.export.translate.values import Refusal, kind_of_all
from cosim.model.declaration import Declaration, Model, Part, initialize, members, parts_of
from cosim.model.description import describe
from cosim.model.origin import ORIGIN

_COSIM = __file__.rpartition("export")[0]
_CLOCKS = {".now", "today", "utcnow"}
_READS_ANYTHING = {"getattr", "vars", "__dict__", "attrgetter", "deepcopy"}
_STARTS_SOMETHING = {"Thread", "Process", "Popen", "connect", "subscribe", "write", "socket"}
_DIFFERS_EACH_RUN = {"random", "default_rng", "uuid4", "urandom"}
_GENERATORS = {"default_rng", "RandomState", "Random"}


@dataclass(frozen=True)
class Setup:
    model: Model
    frozen: frozenset[str] = frozenset()  # the parameters that are constants, by flat name
    floats_are_constant: bool = False  # and so are the floats in attributes that are not declared
    assumed: dict[str, Any] = field(default_factory=dict)  # what variables must start as
    results: dict[str, Any] | None = None  # what `initialize` left in them, if it has run in Python
    late: Sequence[ast.stmt] = ()  # those of its statements that read inputs, and so run in C too


def setups(model: Model) -> Iterator[Setup]:
    yield Setup(model)
    values, variables = _values(model), describe(model).variables
    built_from = constructor_parameters(model)
    fixed = {
        name: values[name]
        for name, one in variables.items()
        if one.causality == "parameter"
        and not one.array
        and not one.derived
        and (not one.tunable or name in built_from)
    }
    whole = {name: value for name, value in fixed.items() if variables[name].type in (int, bool, str)}
    if whole:
        yield Setup(model, frozenset(whole), assumed=whole)
    if len(fixed) > len(whole) or any(
        vars(part.model).keys() - {*members(part.model), ORIGIN} for part in parts_of(Part(model))
    ):
        last = [Setup(model, frozenset(fixed), True, fixed)]
    else:
        last = []
    is_derived = any(one.derived for one in variables.values())  # C works those out again
    if (
        not is_derived
        and (found := _initialized(model))
        and (after := _values(found[0])).keys() == values.keys()
    ):
        ready, names, late = found
        named = {name: value for name, value in values.items() if _last_word(name) in names}
        results = {name: value for name, value in after.items() if name in named or value != values[name]}
        yield Setup(ready, frozenset(whole), False, named | whole, results, late)
        last = [Setup(ready, frozenset(fixed), True, named | fixed, results, late)]
    yield from last


def outside_objects(model: Model) -> list[object]:
    """What the model's code can reach without the model. A set-up in Python may have kept any of it."""
    classes = {base for part in parts_of(Part(model)) for base in type(part.model).__mro__[:-2]}
    functions = [function for cls in classes for function in sharing.functions_of(cls)]
    names = set[str]().union(*(_names(function.__code__) for function in functions))
    waiting = [function.__globals__.get(name) for function in functions for name in names]
    for cell in (cell for function in functions for cell in function.__closure__ or ()):
        with suppress(ValueError):  # an empty cell
            waiting.append(cell.cell_contents)
    found: dict[int, object] = {}
    while waiting:
        thing = waiting.pop()
        if id(thing) in found or isinstance(thing, float | int | str | None):
            continue
        found[id(thing)] = thing
        if isinstance(thing, dict):
            waiting += thing.values()
        elif isinstance(thing, list | tuple):
            waiting += () if kind_of_all(thing) else thing
        else:
            attributes = getattr(thing, "__dict__", {})
            waiting += [attributes[name] for name in names if name in attributes]
    return list(found.values())


def constructor_parameters(model: Model) -> list[str]:
    """The parameters from which `__init__` or a cached property may have derived other attributes."""
    found: list[str] = []
    for part in parts_of(Part(model)):
        cls, names = type(part.model), set[str]()
        functions = [vars(base).get("__init__") for base in cls.__mro__ if base not in Model.__mro__]
        filled = [inspect.getattr_static(cls, name, None) for name in vars(part.model)]
        functions += [one.func for one in filled if isinstance(one, cached_property)]
        for function in functions:  # which grows
            function = getattr(function, "fget", getattr(function, "__func__", function))
            if isinstance(function, FunctionType) and not function.__code__.co_filename.startswith(
                LIBRARY_FOLDERS
            ):
                new = _names(function.__code__) - names
                names |= new
                functions += [function.__globals__.get(name) for name in new]
                functions += [vars(base).get(name) for base in cls.__mro__[:-2] for name in new]
        names |= set(_arguments(cls))
        found += [part.prefix + name for name in _parameters(part.model) if _last_word(name) in names]
    return found


def _arguments(cls: type) -> tuple[str, ...]:
    return getattr(getattr(vars(cls).get("__init__"), "__code__", None), "co_varnames", ())


def _parameters(model: Model) -> list[str]:
    return [name for name, one in describe(model).variables.items() if one.causality == "parameter"]


def _is_input(model: Model, name: str) -> bool:
    member = members(model).get(_last_word(name))
    return isinstance(member, Declaration) and member.causality == "input"


def _last_word(name: str) -> str:
    return name.rpartition(".")[2].partition("[")[0]


def _values(model: Model) -> dict[str, Any]:
    return {name: variable.start for name, variable in describe(model).variables.items()}


def _names(code: CodeType) -> set[str]:
    inner = [
        _names(one) if isinstance(one, CodeType) else {one}
        for one in code.co_consts
        if isinstance(one, CodeType | str)
    ]
    reads_now = "now" in code.co_consts or (
        "now" in code.co_names
        and any(one.argval == "now" and "LOAD" in one.opname for one in dis.get_instructions(code))
    )
    return set(code.co_names).union(*inner, [".now"] * reads_now)


def _initialized(model: Model) -> tuple[Model, set[str], list[ast.stmt]] | None:
    """A copy on which the hooks have run, the names in all the code that they ran, and the late statements.

    None if the outcome may be another in the run itself.
    """
    models = [part.model for part in parts_of(Part(model))]
    hooks: dict[type, Any] = {
        type(one): type(one).initialize for one in models if type(one).initialize is not Model.initialize
    }
    holds_resources = any(type(one).__getstate__ is not object.__getstate__ for one in models)
    if not hooks or holds_resources or not all(isinstance(hook, FunctionType) for hook in hooks.values()):
        return None
    inputs, own = {name for name in members(model) if _is_input(model, name)}, type(model).initialize
    barred = _DIFFERS_EACH_RUN | _STARTS_SOMETHING | _READS_ANYTHING | _CLOCKS
    seeded = _DIFFERS_EACH_RUN - {"uuid4", "urandom"} if _draws_only_from_seeds(model) else set()
    if any(
        _names(hook.__code__) & barred - (seeded if hook is own else set())
        or sharing.writes_outside(cls, hook)
        for cls, hook in hooks.items()
    ):
        return None
    late, follows_inputs = _late_statements(model, inputs)
    if _names(own.__code__) & inputs and not late:
        return None
    ready, codes = _run_hooks(model)
    others = [
        code for code in codes if not code.co_filename.startswith((*LIBRARY_FOLDERS, _COSIM, "<frozen"))
    ]
    others += [hook.__code__ for hook in hooks.values()]
    is_nested_too = any(type(one).initialize is own for one in models[1:])
    names = set[str]().union(*(_names(code) for code in others if code is not own.__code__ or is_nested_too))
    if ready is None or names & (barred | follows_inputs):
        return None
    return ready, (names | _names(own.__code__)) - follows_inputs, late


def _draws_only_from_seeds(model: Model) -> bool:
    """Whether `initialize` names a random module only to make a generator from a number or a parameter."""
    hook: Any = type(model).initialize
    try:
        definition = source.definition(hook)
    except Refusal:
        return False
    seeds, allowed = {f"self.{name}" for name in _parameters(model)}, set[ast.AST]()

    def is_seed(node: ast.expr) -> bool:
        match node:
            case ast.BinOp(left, _, right):
                return is_seed(left) and is_seed(right)
            case ast.Call(ast.Name("int"), [inner]):
                return is_seed(inner)
            case ast.Name(name) if name not in hook.__code__.co_varnames:
                return type(hook.__globals__.get(name)) is int
        return ast.unparse(node).isdigit() or ast.unparse(node) in seeds

    for node in ast.walk(definition):
        if isinstance(node, ast.Call) and _last_word(ast.unparse(node.func)) in _GENERATORS:
            given = [*node.args, *(keyword.value for keyword in node.keywords)]
            if len(given) != 1 or not is_seed(given[0]):
                return False
            allowed |= set(ast.walk(node.func))
        if (
            isinstance(node, ast.Assign)
            and _last_word(ast.unparse(getattr(node.value, "func", node))) in _GENERATORS
        ):
            draws = {f"{ast.unparse(target)}.random" for target in node.targets}
            allowed |= {
                one
                for one in ast.walk(definition)
                if isinstance(one, ast.Attribute) and ast.unparse(one) in draws
            }
    named = [n for n in ast.walk(definition) if isinstance(n, ast.Name | ast.Attribute) and n not in allowed]
    return bool(allowed) and not {_last_word(ast.unparse(node)) for node in named} & _DIFFERS_EACH_RUN


def _late_statements(model: Model, inputs: set[str]) -> tuple[list[ast.stmt], set[str]]:
    """The statements of `initialize` that depend on inputs, which C runs again, and the names that do.

    There are none unless they are plain assignments that can be moved to the end.
    """
    late: list[ast.stmt] = []
    follows, used = set(inputs), set[str]()
    try:
        definition = source.definition(type(model).initialize)  # type: ignore[arg-type]
        stores, _ = source.assignments(definition)
    except Refusal:
        return [], inputs
    settings = {_last_word(name) for name in _parameters(model)}
    for statement in source.body(definition):
        nodes = list(ast.walk(statement))
        own = [n for n in nodes if isinstance(n, ast.Attribute) and ast.unparse(n.value) == "self"]
        names, read = {n.attr for n in own}, {n.attr for n in own if isinstance(n.ctx, ast.Load)}
        has_calls = any(
            callable(getattr(type(model), name, None)) or hasattr(getattr(type(model), name, None), "fget")
            for name in names
        )
        is_opaque = has_calls or len(own) < sum(isinstance(n, ast.Name) and n.id == "self" for n in nodes)
        if not {n.attr for n in nodes if isinstance(n, ast.Attribute)} & follows:
            if late and (
                is_opaque
                or names & used - settings
                or (names - read) & used
                or isinstance(statement, ast.Return)
            ):
                return [], inputs
            if any(isinstance(n, ast.Return) for n in nodes):
                return [], inputs
            continue
        is_plain = isinstance(statement, ast.Assign) and all(target in own for target in statement.targets)
        if not is_plain or is_opaque or any(isinstance(n, ast.Name) and n.id in stores for n in nodes):
            return [], inputs
        written = {n.attr for n in own if isinstance(n.ctx, ast.Store)}
        if written & (used | read) - follows:  # it would read its own result when it runs again
            return [], inputs
        late.append(statement)
        follows, used = follows | written, used | read
    return late, follows


def _run_hooks(model: Model) -> tuple[Model | None, set[CodeType]]:
    """On a copy. Also gives all the code that ran. The copy is None if it failed or has read the clock."""
    codes: set[CodeType] = set()
    timed: set[str] = set()

    def watch(frame: FrameType, event: str, callee: Any) -> None:
        codes.add(frame.f_code)
        if event == "c_call" and getattr(callee, "__module__", "") == "time":
            timed.add(frame.f_code.co_filename)

    profiler, numpy = sys.getprofile(), sys.modules.get("numpy.random")
    states = random.getstate(), numpy and numpy.get_state()
    try:
        ready = copy.deepcopy(model)
        sys.setprofile(watch)
        initialize(ready)
    except Exception:  # the run itself reports it
        return None, codes
    finally:
        sys.setprofile(profiler)
        random.setstate(states[0])
        if numpy:
            numpy.set_state(states[1])
    return ready if all(file.startswith((*LIBRARY_FOLDERS, _COSIM)) for file in timed) else None, codes
