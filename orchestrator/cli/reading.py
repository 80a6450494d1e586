"""The flags that settle how data files are read, for every command that reads one."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import Field, fields
from typing import Annotated, Any

import typer

from cosim.series.options import ReadOptions


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Replaces a command's `reading` parameter by the flags. It receives those given, as `Table` keywords."""
    flags = [_flag(option) for option in fields(ReadOptions) if option.metadata]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {flag.name: arguments.pop(flag.name) for flag in flags}
        reading = {name: value for name, value in given.items() if value not in (None, [], ())}
        ReadOptions.of(reading)
        command(**arguments, reading=reading)

    signature = inspect.signature(command, eval_str=True)
    parameters = [*(own for own in signature.parameters.values() if own.name != "reading"), *flags]
    with_flags.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags


def _flag(option: Field[Any]) -> inspect.Parameter:
    about = option.metadata
    kind: Any = list[str] if about["kind"] is list else about["kind"]
    flag = typer.Option(
        "--" + option.name.replace("_", "-"),
        metavar=about["metavar"],
        help=about["help"],
        rich_help_panel="Reading data files",
    )
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, flag]
    )
