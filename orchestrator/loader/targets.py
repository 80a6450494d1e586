"""Turns whatever `cosim run` is given into one scenario document."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

from cosim import Series, Table
from cosim.base.duration import format_duration, seconds
from cosim.base.errors import SetupError
from cosim.master.planning.setup import find_span
from cosim.model.component import Description
from cosim.model.description import describe
from cosim.run.options import OPEN_ENDED
from cosim.series.table import column_headers, column_names, columns_named, time_columns
from orchestrator.loader.classes import load_model
from orchestrator.loader.documents import find_target, normalized, read_document
from orchestrator.loader.inputs import call
from orchestrator.schema import Tables

log = logging.getLogger("cosim.scenario")

AUTOMATIC = "auto"
_DEFAULT_STEPS = 500


def open_target(
    target: str, inputs: str | None, reading: Mapping[str, Any], files: list[Path]
) -> tuple[str, Tables]:
    """The name and document of a study, a scenario, an SSP, or a lone FMU or model."""
    if ".py:" in target or (target.startswith(("fmus.", "controllers.")) and not Path(target).exists()):
        description = describe(call(load_model(target, Path())))
        return description.name, _alone(description.name, {"model": target}, description, inputs, reading)
    path = find_target(target, Path())
    suffix = path.suffix.lower()
    if suffix == ".fmu" or path.is_dir():
        from cosim.fmi import Fmu

        name = path.stem.replace(".", "_")
        return name, _alone(name, {"fmu": str(path)}, Fmu(path).description, inputs, reading)
    if suffix == ".py":
        raise SetupError(f"Name a model in the file, as {target}:CLASS. A script is run with python.")
    if suffix in (".csv", ".tsv", ".xlsx", ".parquet", ".epw"):
        raise SetupError(f"{target} holds data. Look at it with `cosim data`, or run a study with --data.")
    if inputs:
        raise SetupError("--input feeds a lone FMU or model. For a scenario, use --data ROLE=FILE#COLUMN.")
    name = path.parent.name.replace("_", "-") if path.stem == "scenario" else path.stem
    return name, read_document(path.resolve(), files)


def _alone(
    name: str, component: Tables, description: Description, inputs: str | None, reading: Mapping[str, Any]
) -> Tables:
    """One component on its default experiment, its inputs fed from the columns of the same names.

    With no step there, it gets `AUTOMATIC`, which waits for the run's length.
    """
    start, stop = description.default_start or None, description.default_stop
    if stop is None and not inputs:
        stop = (start or 0.0) + 1.0
    document: Tables = {
        "run": {"start": start, "stop": stop, "step": description.default_step or AUTOMATIC},
        "components": {name: component},
    }
    if inputs:
        source = "inputs" if name == "input" else "input"
        table, options = _input_table(inputs, description, reading)
        fed = _columns_by_input(name, description, inputs, table)
        document["components"][source] = {"table": inputs, **options}
        document["connections"] = {f"{name}.{port}": f"{source}.{column}" for port, column in fed.items()}
        document["record"] = {"signals": [f"{name}.*"] if description.names("output") else None}
    return normalized(document, Path())


def _input_table(file: str, description: Description, reading: Mapping[str, Any]) -> tuple[Table, Tables]:
    """The table and its options. Beside `time`, inputs such as `day` and `hour` do not tell the time."""
    ports = set(_input_names(description))

    def by_time_alone() -> tuple[Table, Tables] | None:
        options = {"time_column": "time"}
        with suppress(SetupError):
            table = Table(file, **{**reading, **options})
            if not reading.get("time_column") and all(
                ports & {*names} for names in column_headers(table).items()
            ):
                return table, options
        return None

    try:
        table = Table(file, **reading)
    except SetupError:
        if found := by_time_alone():
            return found
        raise
    return (by_time_alone() if ports & {*time_columns(table)} else None) or (table, {})


def _input_names(description: Description) -> list[str]:
    """Every input, and then every array of them."""
    ports = description.names("input")
    return list(dict.fromkeys([*ports, *filter(None, (description.variables[port].array for port in ports))]))


def _columns_by_input(name: str, description: Description, file: str, table: Table) -> dict[str, str]:
    """A column that is named exactly like an input feeds that one alone. No column feeds two."""
    from cosim.series.sheet.headers import split_header  # with pyarrow, which is slow to import

    ports, columns = description.names("input"), column_names(table)
    inputs = set(_input_names(description))
    named = {header: column for header, column in column_headers(table).items() if header in inputs}
    named = {column: column for column in columns if column in inputs - {*named.values()}} | named
    exact = set(named.values())
    fed: dict[str, str] = {}
    for port in _input_names(description):
        if port not in description.variables and any(v.name in fed for v in description.elements(port)):
            continue
        found = [named[port]] if port in named else [c for c in columns_named(table, port) if c not in exact]
        if len(found) > 1:
            found = [column for column in found if split_header(column).stem == port] or found
        if len(found) > 1:
            raise SetupError(f"{file}: {' and '.join(found)} both fit {name}.{port}. Name one exactly so.")
        if found:
            fed[port] = found[0]
    for column in dict.fromkeys(column for column in fed.values() if column not in exact):
        rivals = [port for port in fed if fed[port] == column]
        meant = [port for port in rivals if port == split_header(column).stem] or rivals
        if len(meant) > 1:
            raise SetupError(
                f"{file}: {column} fits {' and '.join(meant)} of {name}. Name it exactly like one."
            )
        fed = {port: one for port, one in fed.items() if one != column or port in meant}
    if not fed:
        raise SetupError(
            f"No column of {file} is named for an input of {name}. "
            f"Its inputs are: {', '.join(ports) or 'none'}. To drive a parameter, connect it in a scenario."
        )
    if unused := [column for column in columns if column not in fed.values()]:
        log.warning(
            "%s: %s %s no input of %s.", file, ", ".join(unused), "feed" if unused[1:] else "feeds", name
        )
    return fed


def automatic_step(options: Mapping[str, Any], columns: list[Series]) -> Fraction:
    """A share of the run, and no longer than the step of its data."""
    start, stop, zone = (options.get(key) for key in ("start", "stop", "timezone"))
    span = find_span(start, None if stop == OPEN_ENDED else stop, columns, zone)
    end = next(time for time in (span.stop, span.data_end, span.start) if time is not None)
    length = end - span.start if end > span.start else Fraction(1)
    step = min([length / _DEFAULT_STEPS, *(seconds(one.step) for one in columns if one.step)])
    log.info("No step is given, so it is %s. Choose another with --step.", format_duration(step))
    return step
