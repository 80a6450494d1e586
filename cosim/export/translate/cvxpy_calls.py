"""cvxpy problems that a model has built before the run: setting parameters, solving, and reading results."""

import ast
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cosim.base.compiler import NoCompiler
from cosim.export.convex import built, expected
from cosim.export.convex.maps import Unsupported, affine_maps
from cosim.export.convex.records import STATUSES, Leaf, Program, is_cvxpy
from cosim.export.translate import arrays, loops, places
from cosim.export.translate.frame import Frame, Names
from cosim.export.translate.operators import compare
from cosim.export.translate.values import (
    NONE,
    Array,
    Boxed,
    Const,
    Instance,
    Maybe,
    Method,
    Refusal,
    Scalar,
    Tensor,
    Value,
    described,
    identities,
    kind_of,
    scalar,
)

_OTHER_PROBLEMS = {"gp", "qcp", "nlp", "requires_grad", "method"}  # arguments of solve()
_SOLVE = object()


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except (Unsupported, NoCompiler) as reason:
        raise Refusal(str(reason)) from None


def _record(frame: Frame, value: Value) -> Leaf | Program | None:
    if not isinstance(value, Const):
        return None
    with _refusing():
        return frame.shared.problems.built.records.of(value.value)


def _place(frame: Frame, leaf: Leaf) -> tuple[Scalar, Scalar | Tensor]:
    """Whether it has a value, and that value."""
    slots = frame.shared.problems.leaf(leaf)
    flag = Scalar(slots.is_set, bool)
    frame.shared.note_numpy()
    if not leaf.shape:
        return flag, Scalar(f"{slots.values}[0]", float, real=True)
    data = Array(slots.values, float, (leaf.size,), identity=frozenset([slots.identity]), real=True)
    return flag, Tensor.over(data, leaf.shape)


def attribute(frame: Frame, owner: Const, name: str) -> Value | None:
    """None if the owner is nothing of cvxpy's."""
    if not is_cvxpy(owner.value) and not isinstance(owner.value, Leaf | Program):
        return None
    if name in ("shape", "size", "ndim") and hasattr(owner.value, name):
        return Const(getattr(owner.value, name))
    frame.shared.changes.check(owner.value, "value", owner.label)
    match _record(frame, owner), name:
        case Leaf() as leaf, "value":
            return _or_none(*_place(frame, leaf))
        case None, "value" if is_cvxpy(owner.value, "Expression"):
            return _evaluated(frame, owner.value)
        case Program(), "solve":
            return Method(_SOLVE, owner)
        case Program() as program, "status" | "value":
            return _outcome(frame, program, name)
    raise Refusal(
        f".{name} of this cvxpy {type(owner.value).__name__} has no translation to C. Read the value of a "
        "variable, or the problem's status or value."
    )


def item(owner: Value, index: Any) -> Value | None:
    """A part of an expression, for its value."""
    if not isinstance(owner, Const) or not is_cvxpy(owner.value, "Expression"):
        return None
    try:
        return Const(owner.value[index])
    except Exception:
        raise Refusal(
            "C cannot take this part of a cvxpy expression. Index its value, as in x.value[k]."
        ) from None


def _evaluated(frame: Frame, expression: Any) -> Value:
    problems = frame.shared.problems
    with _refusing():
        (_, offset), *maps = affine_maps(expression)
    leaves = [_record(frame, Const(leaf)) for leaf, _ in maps]
    slots = [problems.leaf(leaf) for leaf in leaves if isinstance(leaf, Leaf)]
    terms = [
        (offset, "(double[]){1}"),
        *((rows, one.values) for (_, rows), one in zip(maps, slots, strict=True)),
    ]
    for constant in expression.constants():
        frame.shared.layout.note_second_name(constant.value)

    def element(position: Sequence[Value]) -> Scalar:
        codes = [f"qp_row(&{problems.matrix(rows)}, {scalar(position[0]).code}, {x})" for rows, x in terms]
        return Scalar(f"({' + '.join(codes)})", float, real=True)

    found = loops.built(frame, [expression.size], element)
    flag = scalar(frame.copied(Scalar(" && ".join(one.is_set for one in slots) or "true", bool)))
    return _or_none(
        flag, Tensor.over(found.data, expression.shape) if expression.shape else found.at([Const(0)])
    )


def _or_none(flag: Scalar, value: Scalar | Tensor) -> Value:
    if isinstance(value, Tensor):
        return Maybe(flag, value, NONE)
    return Boxed(f"({flag.code} ? {value.code} : PY_NONE)", float, (NONE,))


def _outcome(frame: Frame, program: Program, name: str) -> Boxed:
    outcome = frame.shared.problems.program(program, frame.shared.sites).outcome
    frame.shared.note_numpy()
    if name == "value":
        return Boxed(f"{outcome}[1]", float, (NONE,))
    return Boxed(
        f"{outcome}[0]", None, tuple(map(Const, sorted({None, program.status, *STATUSES}, key=repr)))
    )


def set_attribute(frame: Frame, owner: Value, name: str, value: Value) -> bool:
    """False if this is not the value of a parameter or a variable."""
    if name != "value" or not isinstance(leaf := _record(frame, owner), Leaf):
        return False
    assert isinstance(owner, Const)
    frame.shared.changes.check(owner.value, "value", owner.label)
    if not leaf.is_parameter:
        raise Refusal("C keeps its own warm start, so a variable's value cannot be set. Leave this line out.")
    flag, place = _place(frame, leaf)
    frame.has_effects = True
    if isinstance(value, Maybe) or (isinstance(value, Boxed) and value.kind):  # None would fail at the solve
        value = frame.present(value) if isinstance(value, Maybe) else scalar(value)
    if isinstance(place, Tensor):
        _store(frame, place, value)
    elif kind_of(value):
        places.write(frame, place, value)
    else:
        raise Refusal(f"this parameter holds one number, not {described(value)}.")
    check = f"{frame.shared.problems.leaf(leaf).values}, {leaf.size}, {leaf.sign}"
    frame.emit(f"py_check_parameter({check}, AT({frame.line}));", f"{flag.code} = true;")
    return True


def _store(frame: Frame, place: Tensor, value: Value) -> None:
    is_array = arrays.is_array(value)
    is_tuple = getattr(value, "sort", type(getattr(value, "value", None))) is tuple
    if kind_of(value) or is_tuple or (len(place.shape) > 1 and not is_array):  # cvxpy transposes nested lists
        raise Refusal(f"this parameter needs a numpy array of shape {place.shape}. Wrap this in np.array().")
    given = arrays.as_array(frame, value)
    if given.shape != place.shape:
        raise Refusal(f"this parameter has the shape {place.shape}, not {given.shape}.")
    if is_array and identities(given) & frame.shared.layout.declared_lists:  # the master can set its items
        raise Refusal("this parameter needs an array of its own. Add .copy().")
    if is_array:
        places.assign(frame, place, given)
    else:  # cvxpy copies a list
        loops.fill(frame, place, given.at)
        frame.forget_lists(identities(place))
    frame.replaced |= identities(place)


def is_builder(attribute: object) -> bool:
    return isinstance(attribute, built.BySize | built.ByModel)


def is_solver_error(error: Value) -> bool:
    return "cvxpy" in sys.modules and error == Const(sys.modules["cvxpy"].SolverError)


def call(frame: Frame, function: Any, args: list[Value], keywords: Names) -> Value | None:
    """None if the function has nothing to do with cvxpy."""
    if function is _SOLVE or function is built.solves:
        program = _record(frame, args[0])
        assert isinstance(program, Program)
        if other := sorted(_OTHER_PROBLEMS & keywords.keys()):
            raise Refusal(f"solve() with {other[0]}= has no translation to C.")
        status = _solve(frame, program)
        if function is built.solves:
            return Scalar(f"({status.code} == QP_OPTIMAL)", bool)
        if handler := frame.on_solver_error:
            failure = frame.path(lambda: frame.leave(handler, "break"))[0]
            frame.emit_block(f"if ({status.code} == QP_FAILED && !fault->cause)", failure)
        else:
            frame.fail_if(f"{status.code} == QP_FAILED", "SolverError: the solver has found no result")
        return frame.copied(_outcome(frame, program, "value"))
    if isinstance(function, built.BySize):
        assert isinstance(args[1], Const)
        holders, key = frame.shared.problems.built.holders, (function, args[1].value)
        with _refusing():
            holders[key] = holders.get(key) or built.compiled(function.cls, args[1].value)
        return Const(holders[key])
    if isinstance(function, built.ByModel):
        assert isinstance(args[0], Instance)
        return _prebuilt(frame, function, args[0], args[1])
    if str(getattr(function, "__module__", "")).partition(".")[0] == "cvxpy":
        if not frame.shared.is_stepping:
            # A last try with lists that grow would end here too, and hide the reason of a better one.
            frame.shared.layout.facts.wants_growth = False
            raise Refusal(
                "C needs the cvxpy problem before the run, but this initialize() cannot run then: it may "
                "name an input, or the model may have a __getstate__. Build the problem in __init__."
            )
        raise Refusal(
            "C cannot build a cvxpy problem during the run. Build it once, in __init__ or initialize(), with "
            "a cp.Parameter for each value that changes."
        )
    return None


def _solve(frame: Frame, program: Program) -> Scalar:
    """Gives the QpStatus."""
    problems, at = frame.shared.problems, f"AT({frame.line})"
    name, site, outcome, warm_start = problems.program(program, frame.shared.sites)
    given = frame.declare("double", "parameters", sum(one.size for one in program.parameters) + 1)
    results = frame.declare("double", "results", sum(one.size for one in program.variables))
    status, position = frame.temporary(int, "status"), 0
    for leaf in program.parameters:
        slots = problems.leaf(leaf)
        frame.fail_if(f"!{slots.is_set}", "ParameterError: a parameter of this problem has no value")
        frame.emit(f"memcpy({given} + {position}, {slots.values}, {leaf.size} * sizeof(double));")
        position += leaf.size
    arguments = f"&{name}, {site}, {given}, {program.sense}, {outcome}, {warm_start}, {results}"
    frame.emit(f"{given}[{position}] = 1;", f"{status.code} = py_solve({arguments}, {at});")
    position = 0
    for leaf in program.variables:
        slots = problems.leaf(leaf)
        arguments = f"{results} + {position}, {leaf.size}, {leaf.sign}, {slots.values}"
        frame.emit(f"{slots.is_set} = py_result({status.code}, {arguments});")
        position += leaf.size
        frame.forget_lists([slots.identity])
        frame.replaced.add(slots.identity)
    frame.has_effects = True
    return status


def _prebuilt(frame: Frame, method: "built.ByModel[Any]", model: Instance, size: Value) -> Value:
    problems, objects = frame.shared.problems, frame.shared.layout.objects[model.struct]
    if len(objects) > 1:
        raise Refusal("several nested models of this class build problems. Make each a component.")
    holders, key = problems.built.holders, (method, id(objects[0]))
    with _refusing():
        holders[key] = holders.get(key) or (expected.prebuilt(method, objects[0]), objects[0])
    found = holders[key][0]
    frame.fail_if(
        scalar(compare(frame, ast.NotEq(), size, Const(found.size))).code,
        f"the C code holds a problem of {found.size} steps, so the step and the horizon "
        "cannot be changed. Export it with `period` set to the step, or keep the model in Python",
    )
    for name, value in found.given.items():
        frame.fail_if(
            scalar(compare(frame, ast.NotEq(), frame.attribute(model, name), Const(value))).code,
            f"{name} cannot be changed, as its value is built into the problem. Set it before the run or the "
            "export, or keep the model in Python",
        )
    problems.is_specific = True
    if objects[0] is frame.shared.layout.model:
        problems.given += [name for name in found.given if name not in problems.given]
    return Const(found.holder)
