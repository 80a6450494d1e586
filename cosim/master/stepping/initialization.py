"""Initialisation: initial outputs are propagated in dependency order."""

import logging
from collections.abc import Sequence

from cosim.assembly.wiring import Link, variable_at
from cosim.master.planning.plan import Plan, ReadTable, Remember
from cosim.master.stepping.first_values import find_first_values
from cosim.master.stepping.loops import solve_loop
from cosim.master.stepping.memory import Machine
from cosim.master.stepping.operations import bind_all
from cosim.master.stepping.read_back import warn_of_lost_values
from cosim.master.stepping.starter import Starter, enter

log = logging.getLogger("cosim.master")

MOST_SWEEPS, SWEEP_TOLERANCE = 20, 1e-9


def initialize(machine: Machine, links: Sequence[Link]) -> None:
    plan, t = machine.plan, machine.control.t
    for name in machine.instances:
        enter(machine, name)
    bind_all([task.op for task in plan.tasks if isinstance(task.op, ReadTable)], machine)(0, t)
    members = {name: Starter(machine, stage) for name, stage in plan.stages.items()}
    for knot, inner in zip(plan.start_order, inner_links(plan, links), strict=True):
        if inner:
            cycle = [members[name] for name in knot]
            find_first_values(cycle, inner)
            _settle(machine, cycle, inner)
        else:
            for name in knot:
                members[name].update()
    for name, instance in machine.instances.items():
        with machine.blaming(name):
            instance.exit_initialization()
    for knot in plan.start_order:
        for name in knot:
            members[name].read_all()
            warn_of_lost_values(machine, name)
    for task in plan.tasks:
        if isinstance(task.op, Remember):  # a delay looks back to the first value at the earliest
            machine.array[task.op.state : task.op.state + task.op.count] = machine.array[task.op.source]


def inner_links(plan: Plan, links: Sequence[Link]) -> list[list[Link]]:
    """For each group in the plan's `start_order`, the links that make it a cycle."""
    knot_of = {name: index for index, knot in enumerate(plan.start_order) for name in knot}
    inner: list[list[Link]] = [[] for _ in plan.start_order]
    for link in links:
        if knot_of.get(link.source.node) == (index := knot_of[link.target.node]):
            inner[index].append(link)
    return inner


def _settle(machine: Machine, knot: list[Starter], links: list[Link]) -> None:
    """Solve a cycle by fixed-point iteration."""
    numeric = (
        link.source for link in links if variable_at(machine.nodes, link.source).type not in (str, bytes)
    )
    signals = {port: machine.plan.visible[port] for port in numeric}

    def sweep() -> None:
        for member in knot:
            member.take_guess()
        for member in knot:
            member.update()

    if machine.plan.coupling.iterate:
        solve_loop(machine, signals, sweep)
        return
    slots = list(signals.values())
    for _ in range(min(len(slots) + 2, MOST_SWEEPS)):
        before = machine.array[slots]
        sweep()
        if (abs(machine.array[slots] - before) <= SWEEP_TOLERANCE * (1 + abs(before))).all():
            return
    names = ", ".join(member.name for member in knot)
    can_iterate = all(member.node.description.can_roll_back for member in knot)
    fix = "To solve it, set iterate = true." if can_iterate else "Give its inputs start values that fit."
    log.warning("The initial outputs of the cycle %s do not converge. %s", names, fix)
