"""Prints a reference page that is made from the code: `commands` or `model-reference`. See `make docs`."""

import inspect
import sys

import typer

from cosim.model.description import describe
from orchestrator.cli import build_app
from orchestrator.cli.inspect import bundled_models, variable_rows

COMMANDS_HEAD = """# Commands

Made from the code by `make docs`. `cosim COMMAND --help` shows the same.

| exit status | meaning |
|---|---|
| 0 | done |
| 1 | a failure during the run; the rows so far are kept |
| 2 | bad input; nothing was run |
| 130 | interrupted; the rows so far are kept |

| environment variable | sets |
|---|---|
| `CC` | the C compiler; by default `cc`, then ziglang |
| `COSIM_CACHE` | where compiled code is kept; by default the user's cache. Safe to delete between runs |
| `COSIM_INLINE` | 1 to compile a system's native models as one, 0 not to; by default long runs do |
| `COSIM_TRACEBACK` | when set, an error shows its Python traceback |"""

MODELS_HEAD = """# Model reference

Made from the classes by `make docs`. `cosim info NAME` shows the same, with each model's states. A
`tunable` parameter may also change during a run, and a `derived` one follows the others unless it is set.
Power is positive into the grid, and state of charge is 0..1."""


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print("| " + " | ".join(cell.replace("|", "\\|").replace("\n", " ") for cell in row) + " |")


def flag_row(parameter):
    if parameter.param_type_name == "argument":
        return f"`{parameter.name.upper()}`", parameter.help or ""
    value = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    return f"`{', '.join(parameter.opts)}{value}`", (
        parameter.help or ""
    ) + " Repeatable." * parameter.multiple


def leaves(command, name):
    if not hasattr(command, "commands"):
        yield name, command
        return
    for child in command.commands:
        yield from leaves(command.commands[child], f"{name} {child}")


def commands():
    print(COMMANDS_HEAD)
    shared = ("Changing the scenario", "Reading data files")
    panels = {}
    for name, command in leaves(typer.main.get_command(build_app()), "cosim"):
        print(f"\n## {name}\n\n{inspect.cleandoc(command.help)}")
        own = [one for one in command.params if one.rich_help_panel not in shared]
        if own:
            table(["argument", "meaning"], map(flag_row, own))
        for panel in shared:
            if flags := [one for one in command.params if one.rich_help_panel == panel]:
                panels.setdefault(panel, flags)
                print(f"\nAlso the flags under [{panel}](#{panel.lower().replace(' ', '-')}).")
    for panel, flags in panels.items():
        print(f"\n## {panel}")
        table(["flag", "meaning"], map(flag_row, flags))


def model_reference():
    print(MODELS_HEAD)
    for name, cls in bundled_models().items():
        description = describe(cls())
        print(f"\n## {name}\n\n{'Sampled. ' * description.sampled}{description.summary}")
        rows = [[f"`{row[0]}`", *row[1:]] for row in variable_rows(description) if row[1] != "state"]
        table(["name", "kind", "type", "default", "unit", "range", "description"], rows)


if __name__ == "__main__":
    {"commands": commands, "model-reference": model_reference}[sys.argv[1]]()
