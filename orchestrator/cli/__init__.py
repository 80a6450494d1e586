"""The `cosim` command. Each module here adds its commands, and imports heavy libraries late."""

import gc
import importlib
import logging
import os
import re
import sys
from typing import Annotated

import typer

_MODULES = ("run", "compare", "inspect", "new", "export", "data", "forecast", "fit", "sweep")


class _Messages(logging.Handler):
    """Prints each note or warning once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._recent: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        from cosim.base.notes import show  # the command must start without importing cosim
        from orchestrator.cli.reading import as_flags

        text = record.getMessage()
        if text not in self._recent:
            if len(self._recent) > 1000:
                self._recent.clear()
            self._recent[text] = None
            show(logging.makeLogRecord({"levelno": record.levelno, "msg": as_flags(text)}))


def build_app(command: str = "") -> typer.Typer:
    """All commands or, to start sooner, only the one that is named."""
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        add_completion=False,
        rich_markup_mode="markdown",
    )
    app.callback(invoke_without_command=True)(_options)
    for module in [command] if command in _MODULES else _MODULES:
        app.add_typer(importlib.import_module(f"{__name__}.{module}").app)
    return app


def main() -> None:
    gc.set_threshold(20_000)  # imports make many objects and no garbage
    logging.getLogger("cosim").addHandler(_Messages())
    logging.getLogger("cosim").propagate = False
    try:
        sys.exit(_invoke(_with_realtime_factor(sys.argv[1:])))
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:  # as in `cosim data FILE --csv | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        gc.freeze()  # collecting the libraries' objects on the way out takes up to half a second


def _invoke(arguments: list[str]) -> int:
    from cosim.base.errors import CosimError, SetupError

    try:
        build_app("".join(arguments[:1]))(arguments, prog_name="cosim")
    except (CosimError, OSError) as error:
        if isinstance(error, BrokenPipeError) or os.environ.get("COSIM_TRACEBACK"):
            raise
        from orchestrator.cli.reading import as_flags

        print(f"error: {as_flags(str(error))}", file=sys.stderr)
        bad_input = (
            SetupError,
            FileNotFoundError,
            FileExistsError,
            IsADirectoryError,
            NotADirectoryError,
            PermissionError,
        )
        return 2 if isinstance(error, bad_input) else 1
    return 0


def _options(version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    """Co-simulation of energy systems on the FMI standard. Try: cosim run island"""
    if version:
        import cosim

        print(f"cosim {cosim.__version__}")
        raise typer.Exit


def _with_realtime_factor(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out, so a bare --realtime gets its 1 here."""
    return [
        "--realtime=1"
        if word == "--realtime" and not re.fullmatch(r"-?[0-9.][0-9.e+-]*", following)
        else word
        for word, following in zip(arguments, [*arguments[1:], ""], strict=False)
    ]
