"""Writing a whole system to one .fmu file."""

import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from cosim.assembly.parts import Part
from cosim.assembly.wiring import variable_at
from cosim.base import compiler
from cosim.base.errors import RunError, SetupError, collecting
from cosim.export.description import Interface, token_of
from cosim.export.fmu import checked_target, pack
from cosim.export.native import binary_path, remembering_translations
from cosim.master.planning.clock import Clock
from cosim.master.planning.plan import Plan, Record
from cosim.master.planning.planner import make_plan
from cosim.master.planning.setup import Setup
from cosim.master.stepping.engine import Engine, build_components
from cosim.master.stepping.memory import Attempt
from cosim.model.component import Description
from cosim.pack.access import Access
from cosim.pack.binary import Library
from cosim.pack.following import Following
from cosim.pack.interface import Variables, system_description
from cosim.pack.lowering import Packed
from cosim.pack.members import Member
from cosim.pack.start import start_script
from cosim.pack.timeline import changes

log = logging.getLogger("cosim.export")

_BLANK_TOKEN = token_of()


def export_system(
    setup: Setup,
    parts: Mapping[str, Part],
    path: str | os.PathLike[str],
    fmi: int,
    platforms: Sequence[str],
    overwrite: bool,
    fixed: Mapping[str, str],
) -> Path:
    """`fixed` gives, by "component.parameter", the reasons why further parameters must keep their values."""
    target, faults = Path(path), list[str]()
    tuples = checked_target(target, fmi, platforms, overwrite, faults)
    if faults:
        raise SetupError(*faults)
    with tempfile.TemporaryDirectory(prefix="cosim-export-") as scratch, remembering_translations():
        folder = Path(scratch)
        members = _members(setup, folder, tuples or [compiler.host_platform()])
        following = Following(parts, members, fixed)
        _write(folder, target.stem, setup, members, following, fmi, tuples)
        pack(folder, target)
    if following.built_in:
        log.info(
            "The C code is made for the present value of %s, so an importer cannot set another.",
            ", ".join(following.built_in),
        )
    if setup.kpis:
        log.info("The FMU has no KPIs. Its outputs are the recorded signals.")
    return target


def _members(setup: Setup, folder: Path, platforms: Sequence[str]) -> dict[str, Member]:
    """Also writes the files of foreign FMUs."""
    build_components(setup)
    members, faults = {}, list(_text_signals(setup))
    for index, name in enumerate(setup.steps):
        with collecting(faults, f"{name} cannot be packed: "):
            member = members[name] = Member(setup.nodes[name], index)
            if member.model is None:
                member.write_files(folder / "resources" / "components" / str(index), platforms)
    if faults:
        raise SetupError(*faults)
    for name, member in members.items():
        if member.node.sampled and not member.manifest.can_roll_back:
            log.warning(
                "%s is sampled and cannot roll back, so the FMU fails if an input or a parameter is changed "
                "at one of its communication points.",
                name,
            )
    return members


def _text_signals(setup: Setup) -> Iterator[str]:
    for port in dict.fromkeys(
        [*(link.target for link in setup.links), *(event.port for event in setup.events)]
    ):
        if variable_at(setup.nodes, port).type in (str, bytes):
            yield f"{port} cannot be packed: it gets a text during the run, which needs Python. Use a number."


def _write(
    folder: Path,
    name: str,
    setup: Setup,
    members: Mapping[str, Member],
    following: Following,
    fmi: int,
    platforms: Sequence[str],
) -> None:
    plan, row = _plan_without_rows(setup)
    access = Access(setup, plan, members)
    variables = Variables(access, following)
    exposed, events = variables.exposed, list(changes(access))
    start = [*variables.before, *start_script(access, variables.varying, _trial(setup, plan, members))]
    start += variables.after
    scripts = [start, variables.outputs, *(one.write for one in exposed), *(script for _, script in events)]
    models = [*dict.fromkeys(member.fmu.path for member in members.values() if member.model)]
    library = Library(models, fmi)

    def image(token: str) -> bytes:
        packed = Packed(access, row, scripts)
        return packed.image(
            exposed, events, start, variables.outputs, models, token=token, build=library.build
        )

    digests = [member.package.digest for member in members.values() if not member.model]
    token = token_of(hashlib.sha256(image(_BLANK_TOKEN)).hexdigest(), digests)
    (folder / "resources").mkdir(exist_ok=True)
    (folder / "resources" / "system.bin").write_bytes(image(token))
    description = Description(
        name=name,
        variables={one.variable.name: one.variable for one in exposed},
        summary=f"A system of {', '.join(setup.nodes)}",
        can_roll_back=all(member.manifest.can_roll_back for member in members.values()),
        can_serialize=all(member.manifest.can_serialize for member in members.values()),
    )
    references = {key: index for index, key in enumerate(description.variables)}
    interface = Interface(description, references, len(references), fmi, True, True, token)
    times = {"startTime": setup.span.start, "stopTime": setup.span.stop, "stepSize": setup.every}
    experiment = {key: None if time is None else float(time) for key, time in times.items()}
    (folder / "modelDescription.xml").write_bytes(system_description(interface, exposed, experiment))
    targets: Sequence[str | None] = platforms or (None,)
    for platform in targets:
        binary = folder / binary_path(interface.identifier, fmi, platform or compiler.host_platform())
        binary.parent.mkdir(parents=True)
        shutil.copy(library.built(platform), binary)


def _plan_without_rows(setup: Setup) -> tuple[Plan, int]:
    """A plan whose ticks include the events' times and delays, and how many tasks come before its row."""
    span = setup.span
    times = [time for event in setup.events for time in (event.at, event.until) if time is not None]
    times = [time for time in times if time > span.start and (span.stop is None or time < span.stop)]
    times += [event.value for event in setup.events if event.action == "delay"]
    plan = make_plan(
        replace(setup, every=Clock.covering(span.start, span.stop, [*setup.steps.values(), *times]).tick)
    )
    record = next(index for index, task in enumerate(plan.tasks) if isinstance(task.op, Record))
    row = record - sum(len(plan.probes[port].ops) for port in plan.recorded)
    return replace(plan, tasks=[*plan.tasks[:row], *plan.tasks[record + 1 :]], every=0), row


def _trial(setup: Setup, plan: Plan, members: Mapping[str, Member]) -> set[Attempt]:
    """Initialises the system in cosim, and gives the attempts within cycles that failed."""
    try:
        with closing(Engine(setup, plan, kernel=False)) as engine:
            failures = engine.machine.failed_attempts
    except RunError as error:
        raise SetupError(f"The system cannot be packed, as it does not start. {error}") from None
    if moving := [name for name, member in members.items() if member.package.changes_folder]:
        raise SetupError(f"{moving[0]} cannot be packed: it changes the working folder of its process.")
    return failures
