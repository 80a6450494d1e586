"""Turns a plan and its scripts into the structs of c/image.h."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from ctypes import c_double, c_int32, c_int64, c_uint8, c_void_p
from dataclasses import replace
from typing import Any, cast

import numpy as np

from cosim.base.duration import format_duration
from cosim.base.errors import SetupError
from cosim.master.planning import plan
from cosim.master.planning.clock import MAX_TICKS, NEVER
from cosim.master.stepping import structs as kernel
from cosim.master.stepping.initialization import MOST_SWEEPS, SWEEP_TOLERANCE
from cosim.master.stepping.lowering import Lowered
from cosim.master.stepping.memory import Control, Machine
from cosim.master.stepping.starter import stop_for
from cosim.pack import structs
from cosim.pack.access import Access
from cosim.pack.image import image_of
from cosim.pack.interface import Exposed
from cosim.pack.members import FUNCTIONS, Member
from cosim.pack.operations import Call, ExpectFailure, Op, Put, PutText, Script, Settle, Unless, flattened


class Packed(Lowered):
    """`row` is the number of the plan's tasks that come before the recorded row."""

    def __init__(self, access: Access, row: int, scripts: Sequence[Script]) -> None:
        self._access, self._row, self._plan = access, row, access.plan
        self._columns: dict[bytes, plan.Floats] = {}
        self._texts: dict[str, int] = {}
        self._seen: dict[int, plan.Floats] = {}
        self._spans: dict[int, tuple[int, int]] = {}
        tasks = list(access.plan.tasks)
        for script in (*scripts, *(script for _, script in access.deferrals.values())):
            first = len(tasks)
            tasks += [plan.Task(cast(plan.Op, op), 1) for op in flattened(script)]
            self._spans[id(script)] = first, len(tasks)
        members = access.members
        nodes = {**access.setup.nodes, **{one.own_node.name: one.own_node for one in members.values()}}
        machine = Machine(
            replace(access.plan, tasks=tasks, values=access.memory.values), nodes, np.empty((1, 1))
        )
        machine.instances = cast(Any, members)
        native = {name: member.calls(False) for name, member in members.items()}
        super().__init__(
            machine, native | {one.own_node.name: one.calls(True) for one in members.values()}, 1
        )

    def array(self, kind: Any, items: Iterable[Any]) -> int:
        """With a blank after the last item, so that a pointer to its end is not one to the next array."""
        return super().array(kind, [*items, kind()])

    def text(self, text: str) -> int:
        if text not in self._texts:
            self._texts[text] = self.array(c_uint8, text.encode(errors="replace"))
        return self._texts[text]

    def script(self, script: Script) -> structs.Script:
        return structs.Script(*map(self.address, self._spans[id(script)])) if script else structs.Script()

    def image(
        self,
        exposed: Sequence[Exposed],
        changes: Sequence[tuple[int, Script]],
        start: Script,
        outputs: Script,
        models: Sequence[object],
        **texts: str,
    ) -> bytes:
        """`models` are the folders of those that are compiled in, in their order."""
        access, values, count = self._access, self._machine.array, len(self._plan.tasks)
        limit, beyond = self._limit()
        fetches = (op.outputs if isinstance(op, plan.Step) else op for op in self.operations)
        names = {
            x: f"{op.node}.{n}" for op in fetches if isinstance(op, plan.Fetch) for n, x in op.slots.items()
        }
        lists: dict[str, tuple[Any, list[Any]]] = {
            "parts": (structs.Part, [self._part(member, models) for member in access.members.values()]),
            "variables": (structs.Variable, [*map(self._variable, exposed)]),
            "changes": (
                structs.Change,
                [structs.Change(self.script(script), tick) for tick, script in changes],
            ),
            "deferrals": (
                structs.Deferral,
                [
                    structs.Deferral(self.address(index), self.script(script), self.ops[index].kind, waiting)
                    for index, (waiting, script) in access.deferrals.items()
                ],
            ),
            "names": (structs.Name, [structs.Name(self.text(name), slot) for slot, name in names.items()]),
            "live": (c_int32, [index for index, one in enumerate(exposed) if one.is_live]),
            "tunable": (c_int32, [index for index, one in enumerate(exposed) if one.is_tunable]),
        }
        orders = {"all": range(count), "until_row": range(self._row), "after_row": range(self._row, count)}
        system = structs.System(
            kernel=self._kernel(),
            labels=self.array(c_void_p, [self.text(_label(op)) for op in self.operations]),
            first_values=self._kept(values.copy()).ctypes.data,
            before_look=self._kept(np.zeros_like(values)).ctypes.data,
            start=self.script(start),
            outputs=self.script(outputs),
            n_values=len(values),
            last=self._plan.clock.last,
            limit=limit,
            **{name: self.text(text) for name, text in {**texts, "beyond": beyond}.items()},
            **{name: self.array(c_void_p, map(self.address, order)) for name, order in orders.items()},
            **{name: self.array(kind, items) for name, (kind, items) in lists.items()},
            **{f"n_{name}": len(items) for name, (_, items) in lists.items()},
        )
        root = self.array(structs.System, [system])
        return image_of([self.ops, *self._memory], root)

    def _kept(self, numbers: plan.Floats) -> plan.Floats:
        self._memory.append((c_double * len(numbers)).from_buffer(numbers.data))
        return numbers

    def _kernel(self) -> int:
        clock, periods = self._plan.clock, self._plan.task_periods or [NEVER // 2]
        struct = kernel.Kernel(
            control=self.array(Control, [Control(row_limit=1)]),
            values=self._kept(self._machine.array).ctypes.data,
            buffer=self.array(c_double, [0.0] * self.largest_transfer),
            ops=self.address(0),
            program=self.array(c_void_p, [None] * len(self._plan.tasks)),
            periods=self.array(c_int64, periods),
            n_periods=len(periods),
            lazy_period=self._plan.lazy_period,
            first=clock.count(clock.start),
            numerator=clock.tick.numerator,
            denominator=clock.tick.denominator,
            review_at=NEVER,
        )
        return self.array(kernel.Kernel, [struct])

    def _limit(self) -> tuple[int, str]:
        """The last tick that can be reached, and why no later one can."""
        clock, span = self._plan.clock, self._access.setup.span
        if clock.stop is not None:
            at = f"at t = {float(clock.stop):.12g} s ({format_duration(clock.stop)})"
            if span.stop == span.data_end:
                return clock.last, f"the system's data ends {at}. Export it with more data"
            return clock.last, f"the system stops {at}. Export it with a later stop"
        ends = [
            op.column.times[-1] - op.ahead - op.span
            for op in self.operations
            if isinstance(op, plan.ReadTable)
        ]
        most = MAX_TICKS // clock.tick.numerator - abs(clock.count(clock.start))
        last = min(
            [most, *(math.floor((end - clock.start) / clock.tick) for end in ends if math.isfinite(end))]
        )
        return last, f"the system's clock ends at t = {float(clock.time(last)):.12g} s. Export it with a stop"

    def _part(self, member: Member, models: Sequence[object]) -> structs.Part:
        name, manifest, symbols = member.node.name, member.manifest, member.symbols
        categories = () if manifest.native else manifest.problem_categories
        stop, events = stop_for(self._plan, name), self._access.setup.events
        return structs.Part(
            *map(self.text, (name, manifest.token)),
            None if member.model else self.text(f"/components/{member.index}"),
            self.text(manifest.identifier),
            *(self.array(c_void_p, map(self.text, texts)) for texts in (symbols, categories)),
            self.array(c_void_p, [None] * len(symbols)),
            *(len(symbols), len(categories), member.version),
            model=models.index(member.fmu.path) if member.model else 0,
            period=self._plan.periods[name] * member.node.sampled,
            has_events=not member.defers and any(e.port.node == name and e.action == "set" for e in events),
            can_roll_back=manifest.can_roll_back,
            can_serialize=manifest.can_serialize,
            tolerance=member.fmu.tolerance or manifest.tolerance or 0.0,
            stop=math.nan if stop is None else stop,
        )

    def _variable(self, one: Exposed) -> structs.Variable:
        variable = one.variable
        flags = structs.FIXED * (not one.is_tunable) | structs.DERIVED * variable.derived
        return structs.Variable(
            self.text(variable.name),
            self.text(one.refusal) if one.refusal else None,
            self.script(one.write),
            *(
                structs.TYPE_FLAGS[variable.type] | flags,
                1,
                one.given,
                one.shown,
                variable.start,
                *one.bounds,
            ),
        )

    def _struct_of(self, op: Op) -> kernel.Op:
        members, count = self._access.members, len([*flattened(getattr(op, "body", []))])
        match op:
            case Put(node, slots, last):
                calls = self._calls(node, slots, {}, {}) or {}
                if last is None:
                    return kernel.Op(structs.PUT, **calls)
                places = self.array(c_int32, slots.values())
                return kernel.Op(structs.PUT_CHANGES, state=last, slots=places, count=len(slots), **calls)
            case PutText(node, name, text):
                reference = members[node].variables.slots[name].reference
                return kernel.Op(
                    structs.PUT_TEXT, target=members[node].index, row=reference, slots=self.text(text)
                )
            case Call(node, function):
                return kernel.Op(structs.CALL, target=members[node].index, setting=FUNCTIONS.index(function))
            case Unless():
                return kernel.Op(structs.UNLESS, source=op.source, count=count)
            case ExpectFailure():
                return kernel.Op(structs.EXPECT_FAILURE, count=count)
            case Settle():
                return kernel.Op(structs.SETTLE, count=count, loop=self._first_loop(op.signals))
            case plan.ReadTable():
                op = replace(op, column=plan.Column(*map(self._shared, op.column)))
            case plan.Fetch():  # no component reads these texts
                variables = self._machine.nodes[op.node].description.variables
                op = replace(
                    op, slots={n: x for n, x in op.slots.items() if variables[n].type not in (str, bytes)}
                )
        if not (struct := super()._struct_of(op)).kind:
            raise SetupError(f"{_label(op)} cannot be packed: the kernel cannot move its variables.")
        return struct

    def _shared(self, numbers: plan.Floats) -> plan.Floats:
        """The columns of a table have the same times."""
        if id(numbers) not in self._seen:
            key = hashlib.sha256(numbers.tobytes()).digest()
            if key not in self._columns:
                self._columns[key] = self._kept(np.array(numbers, np.float64))
            self._seen[id(numbers)] = self._columns[key]
        return self._seen[id(numbers)]

    def _first_loop(self, signals: Sequence[int]) -> int:
        coupling, count = self._plan.coupling, len(signals)
        most = min(coupling.max_iterations, 2**62) if coupling.iterate else min(count + 2, MOST_SWEEPS)
        depth = min(count, most) if coupling.iterate else 0
        loop = kernel.Loop(
            signals=self.array(c_int32, signals),
            work=self.array(c_double, [0.0] * ((depth + 1) * (4 * count + 1) + 2 * count)),
            n_signals=count,
            depth=depth,
            max_iterations=most,
            iterates=coupling.iterate,
            loop_tolerance=coupling.loop_tolerance if coupling.iterate else SWEEP_TOLERANCE,
        )
        return self.array(kernel.Loop, [loop])


def _label(op: object) -> str:
    """Whom an error of the operation names."""
    if isinstance(op, plan.Group):
        return ", ".join(stage.step.node for stage in op.stages)
    if isinstance(op, plan.Require):
        return f"{op.label} -> {op.port}"
    return str(op.label if isinstance(op, Settle) else getattr(op, "node", "").rstrip("."))
