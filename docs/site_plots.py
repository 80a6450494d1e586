"""Runs own-site.md, and draws its plots into docs/images/ with Chromium: `python -m docs.site_plots`."""

import tempfile
from pathlib import Path

import pandas as pd
from PIL import Image

from cosim import Result
from orchestrator import plot_sweep
from tests.support.browser import chromium
from tests.support.docs import run_page

DOCS = Path(__file__).parent

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chromium(Path(scratch, "profile")) as browser:
        run_page(DOCS / "own-site.md", DOCS.parent, folder := Path(scratch))
        sizes = plot_sweep(pd.read_csv(folder / "sizes" / "cases.csv"), "net_present_cost")
        sizes.update_layout(
            title="Synthetic load", xaxis_title="Battery (kWh)", yaxis_title="Net present cost (EUR)"
        )
        for name, figure in {
            "dispatch": Result.open(folder / "following").plot(kind="dispatch"),
            "sizes": sizes,
        }.items():
            figure.update_layout(width=960, height=440).write_html(folder / "plot.html")
            browser.open(folder / "plot.html", 980, 460)
            browser.screenshot(image := DOCS / "images" / f"own-site-{name}.png")
            Image.open(image).convert("RGB").quantize(128).save(image, optimize=True)
