"""Assignment to names, attributes and items."""

import ast
from dataclasses import replace
from types import FunctionType

from cosim.export.translate import (
    arrays,
    complex_arrays,
    cvxpy_calls,
    forms,
    lists,
    loops,
    messages,
    places,
    queues,
    sequences,
    source,
    substitutes,
)
from cosim.export.translate.calls import Calls
from cosim.export.translate.expressions import outside_subset
from cosim.export.translate.frame import Learned, Shared
from cosim.export.translate.layout import field_of
from cosim.export.translate.values import (
    ABSENT,
    ANY_TEXT,
    NONE,
    Array,
    Boxed,
    Const,
    Group,
    Instance,
    Queue,
    Refusal,
    Scalar,
    Tensor,
    Value,
    identities,
    is_vector,
    kind_of,
    number_kind,
    scalar,
    sure_array,
)


class Assignments(Calls):
    def __init__(self, shared: Shared, learned: Learned, file: str, function: FunctionType) -> None:
        super().__init__(shared, learned, file, function)
        self.assigned_once: set[str] = set()

    def bind_owned(self, name: str, value: Value) -> Value:
        return places.bind_owned(self, name, value)

    def assign(self, target: ast.expr, value: Value, keep_constant: bool = False) -> None:
        match target:
            case ast.Name():
                value = self.copied(value) if isinstance(value, Group) else value
                keep_constant |= target.id in self.assigned_once
                self.bind(self.scope.get(target.id, target.id), value, keep_constant)
            case ast.Tuple() | ast.List():
                self._unpack(target, sequences.items(self, value), keep_constant)
            case ast.Attribute():
                value, owner = self.in_order([target.value], [value])
                self._set_field(target, owner, value)
            case ast.Subscript():
                value, container, index = self.in_order([target.value, target.slice], [value])
                self._set_item(target, self.present(container), index, value)
            case _:
                raise outside_subset(target)

    def _unpack(self, target: ast.Tuple | ast.List, values: list[Value], keep_constant: bool) -> None:
        for at, inner in enumerate(target.elts):
            if isinstance(inner, ast.Starred) and (end := len(values) - len(target.elts) + at + 1) >= at:
                rest = values[at:end]
                made = (
                    loops.list_of(self, inner, rest)
                    if all(map(kind_of, rest))
                    else lists.group_list(inner, rest)
                )
                values = [*values[:at], made, *values[end:]]
        if len(values) != len(target.elts):
            raise Refusal(f"{len(values)} values cannot be unpacked into {len(target.elts)} names.")
        if any(isinstance(inner, ast.Attribute) for inner in target.elts[:-1]):  # as in a swap
            is_kept = [isinstance(v, Tensor) and min(identities(v), default="#")[0] != "#" for v in values]
            values = [
                places.snapshot(self, v) if kept else v for v, kept in zip(values, is_kept, strict=True)
            ]
        for position, inner in enumerate(target.elts):
            with self.holding(*values[position + 1 :]):
                self.assign(
                    inner.value if isinstance(inner, ast.Starred) else inner, values[position], keep_constant
                )

    def update(self, node: ast.AugAssign) -> None:
        match target := node.target:
            case ast.Name():
                if new := self._updated(node, self.evaluate(target)):
                    self.assign(target, new)
            case ast.Attribute():
                owner, name = self.evaluate(target.value), self.mangled(target.attr)
                if new := self._updated(node, self.attribute(owner, name)):
                    self._set_field(target, owner, new)
            case ast.Subscript():
                container, index = self.in_order([target.value, target.slice])
                container = self.present(container)
                if isinstance(container, Array) and not isinstance(index, Group):
                    lists.note_change(self, container)
                    position = scalar(self.pinned(sequences.position_in(self, Const(len(container)), index)))
                    with self.holding(container):
                        new = self._updated(
                            node, Scalar(f"{container.code}[{position.code}]", container.kind)
                        )
                    lists.store(self, container, position, new or NONE)
                    return
                index = self.pinned(index)
                with self.holding(container, index):
                    old = self.item(target, container, index)
                    if isinstance(container, Tensor) and arrays.is_scattered(index):  # `old` may be a copy
                        new = self.operated(node, node.op, *self.in_order([node.value], [old]))
                        if arrays.element_kind(self, new) is not container.kind:
                            raise Refusal(arrays.CANNOT_HOLD)
                    else:
                        new = self._updated(node, old)
                if new:
                    self._set_item(target, container, index, new)

    def _updated(self, node: ast.AugAssign, old: Value) -> Value | None:
        """The new value. None for an array, which is changed in place."""
        old, given = self.in_order([node.value], [self.present(old)])
        is_extended = isinstance(node.op, ast.Add) and not is_vector(old) and not arrays.is_numpy(given)
        if is_extended and (isinstance(old, Queue) or (isinstance(old, Array) and old.writable)):
            self.inline(substitutes.list_extend, [old, given], {})
            return None
        if sequences.is_list(old) or isinstance(old, Queue):
            raise Refusal("C cannot change this in place as a whole. Use append(), or assign to its items.")
        new = self.operated(node, node.op, old, given)
        if complex_arrays.is_one(old):
            complex_arrays.store(self, old, arrays.WHOLE, new)
            return None
        if not arrays.is_array(old):
            return new
        if isinstance(old, Const):
            self.shared.layout.make_variable(old.value)
        arrays.replace_elements(self, arrays.as_array(self, old), new)
        return None

    def _set_item(self, node: ast.Subscript, container: Value, index: Value, value: Value) -> None:
        if isinstance(container, Const):
            self.shared.layout.make_variable(container.value)
        if arrays.is_array(container):
            arrays.store(self, arrays.as_array(self, container), index, self.present(value))
        elif complex_arrays.is_one(container):
            complex_arrays.store(self, container, index, value)
        elif isinstance(container, Group) and container.home:
            self._set_in_group(node, container, index, value)
        elif isinstance(container, Queue) and kind_of(index):
            queues.store(self, container, index, value)
        elif found := self.hook(container, "__setitem__", index, value):
            self.discard(found)
        elif not isinstance(container, Array):
            raise Refusal("only a list of the model's own can be changed. Declare this one as a State.")
        elif isinstance(index, Group) and index.sort is slice:
            lists.note_change(self, container)
            positions = range(len(container))[sequences.constant_slice(index.items)]
            if not (isinstance(value, Array) and value.storage and not value.identity & container.identity):
                value = lists.collect(self, node, value)  # the two may overlap
            lists.copy_into(self, node, container, positions, value)
        else:
            lists.note_change(self, container)
            position = sequences.position_in(self, Const(len(container)), index)
            lists.store(self, container, scalar(position), value)

    def _set_in_group(self, node: ast.Subscript, group: Group, index: Value, value: Value) -> None:
        value = self.copied(value)
        if group.is_live:

            def put(position: int) -> Value:
                places.assign_attribute(
                    self, forms.item_key(group.home, group, position), group.items[position], value
                )
                return NONE

            self.mutated.add(group.home)
            sequences.choose_item(self, group, index, put)
            return
        if not isinstance(node.value, ast.Name) or not isinstance(index, Const):
            raise Refusal(
                "in a local dict or list of lists, only an item that is known before the run can be set."
            )
        items, keys = list(group.items), group.keys
        if group.sort is dict and not any(key.value == index.value for key in keys):
            items, keys = [*items, value], (*keys, index)
        else:
            sequences.choose_item(self, group, index, lambda i: items.__setitem__(i, value) or NONE)
        self.change_local(node.value, group, replace(group, items=tuple(items), keys=keys))

    def change_local(self, name: ast.Name, old: Value, new: Value) -> None:
        """Change a local list or dict by making a new one. Its other names would not follow, so they go."""
        own = identities(old) if isinstance(old, Array) else {getattr(old, "home", "")}
        self.mutated |= own
        self.forget_lists(own)
        self.assign(name, new)

    def _set_field(self, target: ast.Attribute, owner: Value, value: Value) -> None:
        name = Const(self.mangled(target.attr))
        is_record = isinstance(owner, Group) and owner.home.startswith("#a ") and name in owner.keys
        if not (is_record and isinstance(owner, Group) and isinstance(target.value, ast.Name)):
            return self.set_attribute(owner, name.value, value)
        items = [
            self.copied(value) if key == name else item
            for key, item in zip(owner.keys, owner.items, strict=True)
        ]
        return self.change_local(target.value, owner, replace(owner, items=tuple(items)))

    def set_attribute(self, owner: Value, name: str, value: Value) -> None:
        if cvxpy_calls.set_attribute(self, owner, name, value):
            return
        if not isinstance(owner, Instance) or owner.after:
            raise Refusal(f"only a model's variables can be assigned. Declare {name!r} as a State.")
        cls, layout = owner.struct.cls, self.shared.layout
        layout.note_origin(layout.key(cls, name), value)
        value = messages.settled(self, value)
        if name in owner.struct.declared:
            if arrays.is_array(value) and isinstance(owner.struct.members[name], Array):
                layout.facts.outdated |= layout.key(cls, name) not in layout.facts.given_arrays
                layout.facts.given_arrays.add(layout.key(cls, name))
            self._set_declared(field_of(owner, owner.struct.members[name]), f"{cls.__name__}.{name}", value)
            return
        found = next((vars(base)[name] for base in cls.__mro__ if name in vars(base)), None)
        if isinstance(found, property) and found.fset:
            self.discard(self.shared.call(self, found.fset, [owner, value], {}))
            return
        is_computed = hasattr(found, "__set__") and type(found).__name__ != "member_descriptor"
        if is_computed or source.overrides(cls, "__setattr__"):
            raise Refusal(f"{cls.__name__}.{name} cannot be assigned. Declare it as a State.")
        self.use_undeclared()
        self.changed_classes.setdefault(cls, self.where)
        if layout.is_unkept(layout.key(cls, name), value):
            self.discard(value)
            return
        place = field_of(owner, owner.struct.members.get(name, ABSENT))
        key = layout.key(cls, name)
        if isinstance(place, Instance) and place.home:
            self._refill(place, value)
            return
        if name not in owner.struct.members:  # the next pass finds out how it starts
            layout.facts.learn(key, forms.form_of(value))
            raise Refusal(f"{key} cannot be assigned. Declare it as a State.")
        places.assign_attribute(self, key, place, value)

    def _refill(self, place: Instance, value: Value) -> None:
        """Assign a new dict or an empty set to an attribute that stands in for one."""
        sort = {"Dict": dict, "Set": frozenset}.get(place.struct.cls.__mro__[1].__name__)
        if not (
            isinstance(value, Group)
            and value.sort is sort
            and not value.is_live
            and len(value.keys) == len(value.items)
        ):
            raise Refusal("in C, this set or dict can be replaced only by a new dict or set(). Use clear().")
        self.forget_lists([place.home, *identities(value)])
        self.replaced.add(place.home)
        self.hook(place, "clear")
        for key, item in zip(value.keys, value.items, strict=True):
            self.hook(place, "__setitem__", key, item)

    def _set_declared_array(self, place: Tensor, label: str, value: Value) -> None:
        if not isinstance(value, Tensor) or (sure_array(value).shape, value.kind) != (
            place.shape,
            place.kind,
        ):
            raise Refusal(f"{label} needs a new array of {place.size} numbers of its own type here.")
        if any(key[0] != "#" for key in identities(value) or {"a constant"}):
            raise Refusal(f"{label} needs an array of its own. Add .copy().")
        places.assign(self, replace(place, may_be_list=False), value)
        self.replaced |= place.data.identity

    def _set_declared(self, place: Value, label: str, value: Value) -> None:
        self.has_effects = True
        if isinstance(place, Tensor) and place.may_be_list and not arrays.is_array(value):
            place = place.data
        if isinstance(place, Tensor):
            self._set_declared_array(place, label, value)
        elif isinstance(place, Scalar):
            self.emit(f"{place.code} = {lists.fitted(self, value, place.kind, label).code};")
        elif isinstance(place, Boxed):
            given = value.symbols if isinstance(value, Boxed) and not value.kind else (value,)
            if not all(
                one in place.symbols or (ANY_TEXT in place.symbols and type(getattr(one, "value", 0)) is str)
                for one in given
            ):
                raise Refusal(f"{label} holds text, and this can be something else.")
            places.write(self, place, value)
        elif isinstance(place, Instance):
            raise Refusal(f"{label} is a nested model, which cannot be replaced. Assign its variables.")
        elif not isinstance(place, Array):
            raise Refusal(f"{label} cannot be assigned in C. Keep what changes in a State.")
        elif arrays.is_array(value):
            raise Refusal(f"{label} is a list, and this is a numpy array. Add .tolist(), or assign to [:].")
        else:
            if isinstance(value, Group) and value.sort is list and not value.is_live:
                self.forget_lists([value.home])
                value = loops.list_of(
                    self, value.home, [scalar(x) if number_kind(x) else x for x in value.items]
                )
            if not (isinstance(value, Array) and value.writable and value.storage is not None):
                raise Refusal(f"{label} needs a list of its own. Wrap this in list().")
            lists.copy_into(self, place, place, range(len(place)), value)
            self.replaced |= place.identity
            heirs = [name for name, held in self.names.items() if held == value]
            self.forget_lists(place.identity | value.identity)
            self.names |= dict.fromkeys(heirs, place)
