"""The `cosim` command. Each module here adds its commands, and imports heavy libraries late."""

import importlib
import logging
import pkgutil
import sys

import typer

from cosim.errors import CosimError, SetupError


def main() -> None:
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, add_completion=False)
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(__path__):
        try:
            commands = importlib.import_module(f"{__name__}.{module.name}")
        except Exception as error:
            print(f"skipped {module.name}: {error}", file=sys.stderr)
            continue
        if hasattr(commands, "app"):
            app.add_typer(commands.app)
    logging.basicConfig(format="%(message)s")
    logging.getLogger("cosim").setLevel(logging.INFO)
    try:
        app()
    except CosimError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, SetupError) else 1)
