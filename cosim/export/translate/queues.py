"""Deques, and lists that grow and shrink. C has them as rings."""

import ast
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from cosim.export.translate import (
    bounds,
    forms,
    lists,
    loops,
    places,
    sequences,
    source,
    substitutes,
)
from cosim.export.translate.frame import Frame, Loop
from cosim.export.translate.operators import binary
from cosim.export.translate.values import (
    NONE,
    UNKEPT,
    Array,
    Boxed,
    Const,
    Group,
    Picked,
    Queue,
    Refusal,
    Scalar,
    Single,
    Tensor,
    Value,
    Vector,
    View,
    boxed,
    identities,
    kind_of,
    number_kind,
    scalar,
    widest,
)


def new(frame: Frame, iterable: Value = Const(()), maxlen: Value = NONE) -> Value:  # noqa: B008
    """deque(iterable, maxlen)"""
    if isinstance(iterable, Queue) and iterable.is_repeated:
        queue = replace(iterable, sort=deque, maxlen=None)
        return queue if maxlen == NONE else _limited(frame, queue, maxlen)
    if isinstance(maxlen, Scalar) and frame.shared.layout.facts.allows_growth():
        maxlen, items = frame.pinned(maxlen), sequences.view(frame, iterable)
        room = sequences.fixed(items.length, "the length of a new deque")
        return _limited(frame, copy_of(frame, items, room, deque), maxlen)
    limit = None if maxlen == NONE else sequences.fixed(maxlen, "maxlen")
    items = sequences.view(frame, iterable)
    size = sequences.fixed(items.length, "the length of a new deque")
    if limit is not None and limit < max(size, 1):
        raise Refusal("this deque is given more items than its maxlen. Give it no more.")
    return copy_of(frame, items, limit or size, deque, limit, size == limit)


def repeated(frame: Frame, item: Value, times: Value, sort: type = list) -> Queue:
    """[item] * times. It holds the item once, so it can be read and assigned to an attribute."""
    data = replace(loops.list_of(frame, None, [item]), writable=False)
    count = frame.copied(Scalar(f"py_max_int(0, {sequences.whole(times, 'a count').code})", int))
    return Queue(data, Scalar("0", int), scalar(count), sort, is_repeated=True)


def _limited(frame: Frame, queue: Queue, maxlen: Value) -> Queue:
    """A new deque of the last items of a new queue, with a maxlen that is known only during the run."""
    limit = scalar(frame.copied(sequences.whole(maxlen, "maxlen")))
    frame.fail_if(f"{limit.code} < 0", "maxlen must be non-negative")
    given = scalar(queue.count).code
    count = scalar(frame.copied(Scalar(f"py_max_int(0, py_min_int({given}, {limit.code}))", int)))
    first = scalar(frame.copied(Scalar(f"{count.code} ? {given} - {count.code} : 0", int)))
    return replace(queue, data=replace(queue.data, writable=False), first=first, count=count, maxlen=limit)


def copy_of(
    frame: Frame, items: View, room: int, sort: type = list, limit: int | None = None, is_full: bool = False
) -> Queue:
    kinds = [] if items.length == Const(0) else frame.captured(lambda: _samples(items))[1]
    form = forms.queue_form(widest(*map(number_kind, kinds)), room, sort, limit, is_full)
    if sort is list and isinstance(items.length, Scalar):
        data = loops.new_list(frame, None, max(room, 1), form.data.kind, items.length)
        loops.nest(
            frame,
            [items.length],
            lambda i: places.write(frame, Tensor.over(data, (room,)).at(i), items.at(*i)),
        )
        return loops.filled(frame, data, items.length, list)
    queue = forms.allocated(places.Locals(frame), f"#{frame.fresh('queue')}", form)
    assert isinstance(queue, Queue)
    flat = Tensor.over(queue.data, queue.data.shape)
    if items.unrolled:
        for position, item in enumerate(_samples(items)):
            places.write(frame, flat.at([Const(position)]), item)
    else:
        loops.nest(frame, [items.length], lambda i: places.write(frame, flat.at(i), items.at(*i)))
    places.write(frame, queue.first, Const(0))
    places.write(frame, queue.count, items.length)
    return queue


def listed(frame: Frame, node: ast.AST, iterable: Value) -> Value:
    """list(iterable), also where its length varies."""
    if picks := sequences.picked(iterable):
        return Group((listed(frame, node, picks[0]), picks[1]), Picked)
    items = sequences.view(frame, iterable)
    if isinstance(items.length, Scalar):
        return copy_of(frame, items, items.longest)
    return lists.listed(frame, node, iterable if isinstance(iterable, Tensor) else items)


def comprehension(frame: Frame, node: lists.Comprehension, first: Value | None = None) -> Value:
    """A list comprehension. With an `if`, or over a list whose length varies, it gives a queue."""
    items = first or frame.evaluate(node.generators[0].iter)
    sequence = sequences.view(frame, items)
    if len(node.generators) > 1 or (isinstance(sequence.length, Const) and not node.generators[0].ifs):
        return lists.comprehension(frame, node, sequence)
    data = loops.new_list(frame, node, max(sequence.longest, 1), count=sequence.length)
    count = frame.temporary(int, "count")
    frame.emit(f"{count.code} = 0;")
    found: list[Value] = []

    def keep(item: Value) -> None:
        found.append(item)
        if sequence.unrolled and sequences.stays_in_place(item):
            item = Const(len(found) - 1)
        lists.store(frame, data, Scalar(f"{count.code}++", int), item)

    lists.generate(frame, node, sequence, Loop(), keep)
    queue = loops.filled(frame, data, count, list)
    if len(sorts := set(map(sequences.stays_in_place, found))) > 1:
        raise Refusal("this list holds both numbers and objects. Keep to one sort.")
    return Group((queue, Group(tuple(found))), Picked) if sorts == {True} else queue


def rewrite(frame: Frame, owner: Queue, node: ast.ListComp) -> None:
    """owner = [... for ... in owner], in place, for a list that has no greatest length."""
    frame.forget_lists(identities(owner))
    frame.replaced |= identities(owner)
    lists.note_change(frame, owner.data)
    count = frame.temporary(int, "count")
    frame.emit(f"{count.code} = 0;")

    def keep(item: Value) -> None:
        store(frame, owner, count, item)
        frame.emit(f"{count.code}++;")

    lists.generate(frame, node, owner, Loop(), keep)
    places.write(frame, owner.count, count)


def _samples(items: View) -> list[Value]:
    return [items.at(Const(i)) for i in range(sequences.fixed(items.length, "") if items.unrolled else 1)]


def sliced(frame: Frame, queue: Queue, ends: Sequence[Value], most: int | None) -> Value:
    if queue.sort is deque or ends[2] != NONE:
        raise Refusal("only a list can be sliced here, and without a step. Wrap a deque in list().")
    start, count = sequences.span(frame, queue.count, ends)
    if queue.sort is Vector:  # a view
        first = scalar(frame.copied(binary(frame, ast.Add(), queue.first, start)))
        return replace(queue, data=replace(queue.data, writable=False), first=first, count=count)
    room = most if most and queue.longest > loops.LONGEST_LOCAL_LIST else queue.longest
    return copy_of(frame, sequences.picking(frame, queue, start, 1, count), room)


def delete(frame: Frame, owner: Value, ends: Sequence[Value]) -> None:
    """del owner[start:stop]"""
    is_list = owner.sort is list if isinstance(owner, Queue) else isinstance(owner, Array)
    if not is_list or ends[2] != NONE:
        raise Refusal("only a slice of a list can be deleted, and without a step.")
    frame.inline(substitutes.delete, [owner, *ends[:2]], {})


def change(frame: Frame, owner: Array | Queue, name: str, args: list[Value], room: int | None) -> Value:
    """Call one of `bounds.METHODS`. `room` is the length that the code around an append allows."""
    if name == "insert" and args[:1] == [Const(0)] and not (isinstance(owner, Queue) and owner.limit):
        name, args = "appendleft", args[1:]
    elif name == "pop" and args in ([Const(0)], [Const(-1)]):
        name, args = "popleft" if args == [Const(0)] else "pop", []
    adds = name.startswith("append")
    if name == "insert" or len(args) != adds:
        raise Refusal("in C a list can grow and shrink only at its ends.")
    queue = _fitting(frame, owner, args, room)
    if frame.is_held(queue, View):
        raise Refusal("this list changes its length while it is in use. Loop over a copy, list(...).")
    lists.note_change(frame, queue.data)
    first, count, size = queue.first.code, scalar(queue.count).code, queue.room
    if name == "clear":
        frame.emit(f"{count} = 0;")
    elif not adds:
        frame.fail_if(f"{count} == 0", "pop from an empty list")
        frame.emit(f"if ({count} > 0) {count}--;")
        item = frame.copied(queue.at(Const(0) if name == "popleft" else queue.count))
        frame.emit(*[f"{first} = py_ring({first}, 1, {size});"] * (name == "popleft"))
        return item
    else:
        numbers = _numbers(frame, queue, args[0])
        if queue.spill:
            frame.emit(queue.reserve(f"{count} + 1"))
        elif queue.limit is None:
            frame.fail_if(f"{count} == {size}", f"C has room for {size} items here. Use native=False")
        if name == "appendleft":
            frame.emit(f"{first} = py_ring({first}, {size} - 1, {size});")
        cells = queue.cells(Const(0) if name == "appendleft" else queue.count)
        for cell, number in zip(cells, numbers, strict=True):
            places.write(frame, cell, number)
        drop = [f"{first} = py_ring({first}, 1, {size});"] * (name == "append")
        if queue.is_full:
            frame.emit(*drop)
        else:
            frame.emit_if(Scalar(f"{count} < {size}", bool), [f"{count}++;"], drop)
        if queue.maxlen:
            frame.emit_block(f"if ({count} > {queue.maxlen.code})", [f"{count}--;", *drop])
    return NONE


def _numbers(frame: Frame, queue: Queue, item: Value) -> list[Value]:
    """What the cells of an item are set to."""
    if not queue.row:
        return [frame.pinned(frame.exactly(item, queue.data.kind))]
    given = [item] if queue.row.sort is Single else sequences.items(frame, item)
    cells: list[Value] = []
    for form, part in zip(queue.row.items, given, strict=True):
        frame.shared.note_text(part)
        if form == UNKEPT:
            frame.discard(part)
            part = Const(0.0)
        cells.append(
            frame.pinned(frame.exactly(part, float) if kind_of(part) else Scalar(boxed(part), float))
        )
    return cells


def store(frame: Frame, owner: Queue, index: Value, item: Value) -> None:
    """owner[index] = item"""
    lists.note_change(frame, owner.data)
    if owner.sort is Vector and not (owner.data.kind is float and owner.data.real and kind_of(item)):
        raise Refusal("in C, such an array can be changed only if it is made with dtype=float.")
    is_fit = (
        not owner.row and widest(owner.data.kind, kind_of(item) or float) is owner.data.kind and kind_of(item)
    )
    queue = owner if is_fit else _fitting(frame, owner, [item], len(owner.data))
    numbers = _numbers(frame, queue, item)
    position = frame.pinned(sequences.position_in(frame, queue.count, index))
    for cell, number in zip(queue.cells(position), numbers, strict=True):
        places.write(frame, cell, number)


def _fitting(frame: Frame, owner: Array | Queue, added: list[Value], room: int | None) -> Queue:
    """The queue, if it is fit for this change. Else the next pass makes it so."""
    queue = owner if isinstance(owner, Queue) else forms.queue_form(owner.kind, len(owner), list)
    size = queue.limit or max(len(queue.data), room or 0)
    row = forms.row_of(added[0]) if added else None
    if added and queue.row and not row:
        row = Group((Boxed("", kind_of(added[0]), ()),), Single)
    kind = widest(queue.data.kind, *map(number_kind, [] if row else added))
    needed = forms.queue_form(kind, size, queue.sort, queue.limit, queue.is_full and bool(added))
    needed = forms.with_row(forms.with_row(needed, queue.row), row)
    if queue.grows or (added and queue.limit is None and room is None):
        needed = forms.growing(needed, bool(queue.maxlen))
    if needed == forms.form_of(owner):
        return queue
    for key in identities(owner):
        if key.startswith("#=") and key[2:] in frame.learned.forms and not needed.grows:
            grown = forms.joined(frame.learned.forms[key[2:]], needed)
            frame.outdated |= grown != frame.learned.forms[key[2:]]
            frame.learned.forms[key[2:]] = grown
        elif "." in key and key[0] != "#":
            frame.shared.layout.facts.learn(key, needed)
    if min(identities(owner), default="?")[0] == "#":
        raise Refusal(
            "C cannot tell how long this local list may get. Keep it in an attribute that is not declared."
        )
    raise Refusal("this list keeps its length in C. Keep it in an attribute that is not declared.")


def as_shift(first: ast.stmt, second: ast.stmt, frame: Frame) -> list[ast.stmt] | None:
    """An append next to a pop at the other end, on a declared list, as statements that keep its length."""
    for grow, shrink in ((first, second), (second, first)):
        match grow:
            case ast.Expr(
                ast.Call(
                    ast.Attribute(ast.Attribute(ast.Name()) as owner, "append" | "insert" as how),
                    [*where, item],
                    [],
                )
            ):
                name, at_end = ast.unparse(owner), how == "append"
            case _:
                continue
        pop = bounds.popped(shrink, name)
        if (
            not pop
            or [ast.unparse(x) for x in (*where, *pop.args)] not in (["0"], ["0", "-1"])
            or at_end == bool(where)
        ):
            continue
        place, words = frame.evaluate(owner), ast.unparse(shrink)
        calls = [
            n
            for n in (*ast.walk(shrink), *ast.walk(item))
            if isinstance(n, ast.Call) and "self" in ast.unparse(n.func)
        ]
        is_apart = words.count(name) == 1 and name not in ast.unparse(item) and calls == [pop]
        if (
            isinstance(place, Array)
            and len(place)
            and is_apart
            and place.identity <= frame.shared.layout.declared_lists
        ):
            oldest = words.replace(ast.unparse(pop), f"{name}[{0 if at_end else -1}]")
            shift = f"{name}[:] = {name}[1:] + [{{}}]" if at_end else f"{name}[:] = [{{}}] + {name}[:-1]"
            if grow is first and not isinstance(shrink, ast.Return):
                lines = [f"py_new = {ast.unparse(item)}", oldest, shift.format("py_new")]
            elif grow is first:
                continue
            else:
                lines = [oldest, shift.format(ast.unparse(item))]
            return source.parsed_at(grow.lineno, "; ".join(lines))
    return None
