"""What the master is told of a model: its scalars, and what is doubtful or wrong in it."""

import inspect
from collections.abc import Iterable, Iterator
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from types import CodeType

from cosim.base.errors import SetupError
from cosim.model.code import cached_methods, functions_in, methods
from cosim.model.component import Description, Variable
from cosim.model.declaration import Declaration, Model, Part, derive, members, parts_of
from cosim.model.derived import is_marked
from cosim.model.origin import read_once
from cosim.model.typos import typos_in


def describe(model: Model) -> Description:
    """The model's scalars, with its present values as their starts. Nested ports become locals."""
    derive(model)  # values may have been set as attributes
    scalars = list(_scalars(Part(model), {}))
    parts = list(parts_of(Part(model)))
    used = {name for part in parts for name in _names_used(type(part.model), ["initialize"])}
    used |= read_once(
        [method for part in parts for method in methods(type(part.model), "initialize")],
        [type(part.model) for part in parts],
    ).keys()
    needs = tuple(v.name for v in scalars if v.causality == "input" and (v.array or v.name) in used)
    return Description(
        name=type(model).__name__,
        variables={
            v.name: replace(v, depends_on=() if v.causality == "parameter" else needs) for v in scalars
        },
        summary=inspect.cleandoc(type(model).__doc__ or ""),
        sampled=model.sampled,
        can_roll_back=True,
        can_serialize=True,
        warnings=(
            *(text for part in parts for text in (*_misspelt(part), *part.model._implausible())),
            *(typo.text for typo in typos_in(model)),
        ),
    )


def _misspelt(part: Part) -> Iterator[str]:
    """Attributes that look like a variable, but that the class never uses."""
    cls, declared = type(part.model), members(part.model)
    for name in sorted(vars(part.model).keys() - declared.keys()):
        meant = get_close_matches(name, declared, n=1, cutoff=0.8)
        if meant and name not in _names_used(cls, dir(cls)):
            yield f"the attribute {part.prefix}{name} has no effect. Did you mean {meant[0]!r}?"


def check_definition(model: Model) -> None:
    """Refuse the mistakes in a class that would otherwise show only in a run, and obscurely."""
    name = type(model).__name__
    if any(isinstance(getattr(model, key), Declaration) for key in members(model)):
        raise SetupError(f"{name}.__init__ must call super().__init__(**values), which sets its variables.")
    if type(model).step is Model.step:
        raise SetupError(f"{name} has no method step(self, t, dt). Add one.")
    for hook, arguments in (("step", ("t", "dt")), ("initialize", ())):
        try:
            inspect.signature(getattr(model, hook)).bind(*arguments)
        except TypeError:
            raise SetupError(f"{name}.{hook} must take ({', '.join(('self', *arguments))}).") from None
    if typos := [typo.text for typo in typos_in(model) if typo.is_certain]:
        raise SetupError(*typos)


def _derived_from(part: Part) -> dict[str, str]:
    """Where the user's code reads each name once, so that a later change would be missed."""
    cls, classes = type(part.model), [type(inner.model) for inner in parts_of(part)]
    functions = {
        name: [one.__code__ for one in functions_in(value)] for name, value in vars(part.model).items()
    }
    used = read_once(
        methods(cls, "__init__"), classes, [code for codes in functions.values() for code in codes]
    )
    stored = [code for name, codes in functions.items() if name not in used for code in codes]
    once = methods(cls, "initialize") + cached_methods(cls)
    return read_once(methods(cls, "__init__"), classes, stored) | read_once(once, classes)


def _scalars(part: Part, fixed: dict[str, str]) -> Iterator[Variable]:
    model, _, prefix = part
    fixed = (
        dict.fromkeys(_names_used(type(model), ["initialize", "_derive_sizes"]), "")
        | fixed
        | _derived_from(part)
    )
    for name, member in members(model).items():
        value = getattr(model, name)
        if isinstance(member, Model):
            yield from _scalars(part.inner(name), fixed)
            continue
        is_parameter = member.causality == "parameter"
        derived = is_marked(part.default(name))
        tunable = name not in fixed and not derived if member.tunable is None else member.tunable
        start = member.type(value) if is_marked(value) else value
        variable = Variable(
            name=prefix + name,
            causality=member.causality if is_parameter or not prefix else "local",
            type=str if member.type is Path else member.type,
            start=str(value or "") if member.type is Path else start,
            unit=member.unit,
            min=member.min,
            max=member.max,
            description=member.description,
            tunable=is_parameter and tunable,
            fixed_by=fixed.get(name, "") if member.tunable is None else "",
            choices=member.choices,
            derived=derived,
            given=part.is_given(name, member),
            size=not prefix and name in model._sizes,
            warning=member.warning,
            default_source="" if prefix else getattr(model, "_default_sources", {}).get(name, ""),
        )
        if not member.is_array:
            yield variable
            continue
        for i, element in enumerate(value):
            yield replace(variable, name=f"{variable.name}[{i}]", start=element, array=variable.name)


def _names_used(cls: type[Model], methods: Iterable[str]) -> set[str]:
    """Every attribute name that these methods use, through the class's other methods too."""
    names: set[str] = set()
    waiting = list(methods)
    while waiting:
        method = waiting.pop()
        found = [vars(base).get(method) for base in cls.__mro__]
        codes = [getattr(getattr(function, "fget", function), "__code__", None) for function in found]
        while codes:
            if isinstance(code := codes.pop(), CodeType):
                waiting += set(code.co_names) - names
                names |= set(code.co_names)
                codes += code.co_consts
    return names
