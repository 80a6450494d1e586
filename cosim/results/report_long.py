"""Chooses the plots for long runs that a report shows by itself."""

import numpy as np

from cosim.results import flows, page
from cosim.results.decimation import Recording
from cosim.results.flows import Balance
from cosim.results.intervals import rules_of, span_of
from cosim.results.page import Html
from cosim.results.periods import DAY, HOUR
from cosim.results.plots_long import LONGEST, Overview, Plot, energy_sources
from cosim.results.plots_time import TimeAxis

# The shortest runs for which each plot says more than the signals' own.
_DISPATCH_FROM, _DURATION_FROM, _HEATMAP_FROM = 2 * DAY, 7 * DAY, 28 * DAY
_PEAK_WEEK_FROM, _MONTHLY_FROM, _YEARLY_FROM = 34 * DAY, 59 * DAY, 5 * 365 * DAY
_MOST_BALANCES, _MOST_CURVES, _MOST_HEATMAPS = 2, 8, 5
_MAX_BYTES = 450_000  # a plot
_HOW_TO_READ = (
    "Sources are stacked above zero. What is charged, exported or dumped lies below zero, "
    "so the two together make up the load."
)


@np.errstate(invalid="ignore", over="ignore")  # a run that blew up has a report too
def long_run_plots(result: Recording) -> list[Html]:
    summary = result.summary
    begin, end = span_of(summary)
    if not _DISPATCH_FROM <= (length := end - begin) <= LONGEST or (
        summary["origin"] and not TimeAxis(summary).dated
    ):
        return []
    ports, found = flows.power_ports(summary)[:_MOST_CURVES], flows.junctions(summary)
    sources = {
        n: rule for n, rule in energy_sources(summary, ports).items() if flows.is_telling(summary, rule)
    }
    ports = [name for name, rule in rules_of(summary, ports).items() if flows.is_telling(summary, rule)]
    if not (rules := sources | flows.rules_for(summary, found, ports)):
        return []
    overview = Overview(result, rules)
    balances = flows.balances(summary, found, overview.totals)[:_MOST_BALANCES]
    plots: list[Plot] = []
    by = "year" if length >= _YEARLY_FROM else "month"
    for balance in balances:
        plots.append(overview.dispatch(balance))
        if length >= _PEAK_WEEK_FROM and overview.size <= HOUR and balance.loads and balance is balances[0]:
            plots.append(overview.dispatch(balance, peak_week=True))
        if length >= _MONTHLY_FROM:
            plots.append(overview.energy(balance, by=by))
    if not balances and sources and length >= _MONTHLY_FROM:
        plots.append(overview.energy(Balance("", dict.fromkeys(sources, 1), ()), stack=False, by=by))
    signals = _varying(overview, balances[0].signals if balances else ports)
    if signals and length >= _DURATION_FROM:
        plots.append(overview.duration(signals[:_MOST_CURVES], balances[0] if balances else None))
    if length >= _HEATMAP_FROM and overview.size <= HOUR:
        plots += [overview.heatmap(name) for name in signals[:_MOST_HEATMAPS]]
    blocks = [
        page.figure(plot, _MAX_BYTES, 240 if plot["data"][0]["type"] == "heatmap" else 330)
        for plot in plots
        if plot["data"]
    ]
    return [page.paragraph(_HOW_TO_READ), *blocks] if balances else blocks


def _varying(overview: Overview, signals: list[str]) -> list[str]:
    totals = overview.totals
    ranges = {
        name: totals.highest[totals.index[name]] - totals.lowest[totals.index[name]] for name in signals
    }
    return [name for name, size in ranges.items() if 1e-9 < size < np.inf]
