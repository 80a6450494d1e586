"""Draws the plot of the frequency study: python docs/frequency_plot.py docs/images/studies/frequency.png"""

import sys

import matplotlib.pyplot as plt

from orchestrator import load_scenario

CASES = {"grid": "no battery", "droop_grid": "droop", "forming_grid": "grid-forming"}
COLOURS = ("#707070", "#d55e00", "#0072b2")
PANELS = {"frequency": "Frequency (Hz)", "bus_3_voltage": "Town (pu)", "converter_6_power": "Battery (kW)"}

if __name__ == "__main__":
    result = load_scenario("frequency").run()
    rows = result.to_pandas()
    figure, axes = plt.subplots(len(PANELS), sharex=True, figsize=(8, 6), layout="constrained")
    figure.suptitle("One of three diesel sets trips\nAn illustrative island", fontsize=10)
    for axis, (output, label) in zip(axes, PANELS.items(), strict=True):
        for (grid, case), colour in zip(CASES.items(), COLOURS, strict=True):
            if f"{grid}.{output}" in rows:
                axis.plot(rows["time"], rows[f"{grid}.{output}"], color=colour, label=case)
        axis.set(ylabel=label, xlim=(0, rows["time"].iloc[-1]))
        axis.grid(alpha=0.3)
    axes[0].legend(loc="lower right")
    axes[-1].set_xlabel("Time (s)")
    figure.savefig(sys.argv[1], dpi=100)
    print(*(f"{name} = {value:.4g}" for name, value in result.kpis.items()), sep="\n")
