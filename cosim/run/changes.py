"""Keeps the changes made in the live panel, for --replay and --resume. docs/live.md has the format."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

from cosim.assembly.wiring import Port, variable_at
from cosim.base.duration import format_duration, positive_seconds, signed_seconds
from cosim.base.errors import SetupError
from cosim.master.planning.arming import armable_ports
from cosim.master.planning.changes import resolve_change
from cosim.master.planning.events import Change, takes_faults
from cosim.master.planning.setup import Setup
from cosim.results.folder import CHANGES, replacing
from cosim.results.result import SUMMARY, Result
from cosim.run.options import RunOptions

log = logging.getLogger("cosim.master")

FORMAT = 1
COUNT = "panel_changes"  # the key of summary.json that says the run has such a file


def with_changes(setup: Setup, options: RunOptions) -> Setup:
    """Prepare a run for its panel, or for the changes of the run that it repeats or continues."""
    folder = options.folder
    continued = folder if folder and options.resume and (folder / SUMMARY).exists() else None
    repeated = Path(options.replay) if options.replay else None
    found = [_recorded_in(one, setup) for one in (repeated, continued) if one]
    if found[1:] and (found[0].armed, found[0].changes) != (found[1].armed, found[1].changes):
        raise SetupError(
            f"Cannot resume {continued}: it did not replay the changes in {repeated}. Give the same --replay "
            "as before, or start anew with --overwrite."
        )
    if found and (found[0].changes is not None or repeated):
        return found[0]
    if options.live and continued:  # its checkpoint lacks the past values that a delay needs
        log.info("The run began without a panel, so the panel can set values but not inject faults.")
        return replace(setup, changes=())
    return replace(setup, armed=armable_ports(setup), changes=()) if options.live else setup


def write_changes(path: Path, armed: Mapping[Port, Fraction], changes: Sequence[Change]) -> None:
    """It competes with the steps for the interpreter, so it formats little and leaves the rest to C."""
    text_of = lru_cache(format_duration)
    content = {
        "format": FORMAT,
        "changes": [
            {"time": format_duration(one.at), "target": str(one.port), "action": one.action}
            | {"value": format_duration(one.value) if one.action == "delay" else one.value}
            | ({"seed": one.seed} if one.action == "noise" else {})
            for one in changes
        ],
        "longest_delays": {str(port): text_of(delay) for port, delay in armed.items()},
    }
    with replacing(path, durable=True) as file:
        file.write(json.dumps(content, allow_nan=False).encode())


def _recorded_in(folder: Path, setup: Setup) -> Setup:
    if (count := Result.open(folder).summary.get(COUNT)) is None:
        return setup
    path = folder / CHANGES
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > FORMAT:
            raise SetupError(f"it has format {content['format']}, from a newer cosim. Upgrade cosim.")
        setup = replace(setup, armed=_present(setup, content["longest_delays"]))
        changes = [resolve_change(setup, one, signed_seconds(one["time"])) for one in content["changes"]]
        if len(changes) < count:
            raise ValueError(f"it holds {len(changes)} of the run's {count} changes")
        if changes != sorted(changes, key=lambda change: change.at):
            raise ValueError("its times are out of order")
    except SetupError as error:
        raise SetupError(f"Cannot repeat the changes in {path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise SetupError(
            f"{path} is missing or damaged ({error}), so the run cannot be repeated or continued. Restore it."
        ) from None
    return replace(setup, changes=changes)


def _present(setup: Setup, delays: Mapping[str, str]) -> dict[Port, Fraction]:
    """A replay may have another model in some place. Only the signals that were changed must be there."""
    armed = {}
    for name, delay in delays.items():
        node, _, variable = name.partition(".")
        port = Port(node, variable)
        with suppress(KeyError):
            if takes_faults(variable_at(setup.nodes, port)) and (
                node in setup.steps or port in setup.columns
            ):
                armed[port] = positive_seconds(delay, name)
    return armed
