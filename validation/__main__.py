"""Writes docs/validation.md and its plots. `make validation` installs the other tools and runs this."""

import importlib
import logging
import sys
import textwrap

from validation.section import ROOT

MODULES = (
    "stores",
    "cell",
    "ageing",
    "island",
    "dispatch",
    "diesel",
    "frequency",
    "wind",
    "pv",
    "power_flow",
    "dynamic_grid",
)
HEAD = """# Validation

`make validation` makes this page. It compares each plant with another program or with published figures,
and states the error. A comparison that is not independent says so.
Agreement with another program shows that the equations are solved correctly. It does not show
that they describe your plant, so the last section lists what has not been compared with measurements.
"""
TAIL = """## What is not validated

- No plant has been compared with field measurements of a whole installation.
- `LiIonBattery` scales the circuit of one 850 mAh polymer cell, and its resistance does not change with
  temperature. The growth of resistance and the thermal model's constants are assumptions.
- The ageing fits are checked against BLAST-Lite, which holds the same fits, and not against cells. Depths
  below 80 % and spans of many years are extrapolations in both.
- `KineticBattery`, `FlowBattery` and `PumpedHydro` are compared only with typical round trips. The tests also
  hold the kinetic model to its differential equations. No measured part-load curve supports any of them.
- `IdealStorage`, `ConnectionPoint` and the meters only keep accounts. The tests hold them to the conservation
  of energy.
- Each section above names the further limits of its own comparison.
"""


def main():
    import matplotlib

    matplotlib.use("agg")
    logging.disable(logging.WARNING)
    chosen = sys.argv[1:]  # some modules, to try them without writing the page
    modules = [importlib.import_module(f"validation.{name}") for name in chosen or MODULES]
    sections = [section for module in modules for section in module.sections()]
    lines = [HEAD, "| model | compared with | result |", "|---|---|---|"]
    lines += [f"| {one.models} | {one.reference} | {one.error} |" for one in sections]
    for one in sections:
        image = f"images/validation/{one.name}.png"
        one.figure.savefig(ROOT / "docs" / image, dpi=100)
        lines += ["", f"## {one.title}", "", f"![{one.title}]({image})", "", wrapped(one.text)]
    page = "\n".join([*lines, "", TAIL])
    if chosen:
        print(page)
    else:
        (ROOT / "docs" / "validation.md").write_text(page, "utf-8")


def wrapped(text):
    """Paragraphs are filled again, since computed figures change their lines' lengths."""
    blocks = textwrap.dedent(text).strip().split("\n\n")
    return "\n\n".join(
        block
        if block.startswith(("|", "- ", "$$", "```"))
        else textwrap.fill(block, 115, break_on_hyphens=False)
        for block in blocks
    )


if __name__ == "__main__":
    main()
