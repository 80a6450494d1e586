"""Plots for runs too long to read as lines: stacked dispatch, monthly energy, duration curves, heat maps."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.base.duration import Duration, format_duration
from cosim.base.errors import SetupError, suggest
from cosim.results import flows
from cosim.results.decimation import Array, Recording, numeric
from cosim.results.dimensions import common_units, gain, is_energy, is_power, with_unit
from cosim.results.flows import Balance
from cosim.results.intervals import Rule, Totals, cut, rules_of, span_of
from cosim.results.page import some
from cosim.results.periods import DAY, HOUR, edges_of, time_of
from cosim.results.plots import as_figure, matching
from cosim.results.plots_style import COLOURS, as_text
from cosim.results.plots_time import TimeAxis

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Plot = dict[str, Any]

KINDS = ("lines", "dispatch", "monthly", "duration", "heatmap")
LONGEST = 100 * 366 * DAY
_FINE = (1e-3, 1e-2, 0.1, 1.0, 5.0, 15.0, 60.0, 300.0, 600.0, 900.0, 1800.0)  # s; each divides an hour
_MAX_PERIODS = 800
_MAX_COLUMNS = 1100  # of a heat map
_LEVELS = 4096  # of a duration curve's histogram
_SHARES = np.linspace(0.0, 100.0, 501)
_INK = "#222222"  # the load's
_FILLS = [colour for colour in COLOURS if colour != _INK]
_TWO_SIDED = [[0.0, "#08467a"], [0.25, "#56a0d3"], [0.5, "#f7f7f7"], [0.75, "#ee9455"], [1.0, "#8f2d00"]]
_CALENDAR = {"month": ("M", 30), "year": ("Y", 365)}  # numpy's code, and the days in a run with no dates
_PERIOD_NAMES = {HOUR: "hourly", DAY: "daily", 7 * DAY: "weekly", "month": "monthly"}


class _Layer(NamedTuple):
    """One flow's integrals over some periods, in its unit times seconds."""

    name: str
    colour: str
    above: Array
    below: Array


class Overview:
    """Some signals' integrals over the hours of a run, from one pass over its rows, and their plots."""

    def __init__(
        self, result: Recording, rules: Mapping[str, Rule], span: tuple[float, float] | None = None
    ) -> None:
        self._result, self._summary, self._axis = result, result.summary, TimeAxis(result.summary)
        begin, end = span or span_of(self._summary)
        every = self._summary["every_s"]
        fine = (size for size in _FINE if size >= every and (end - begin) / size <= _MAX_PERIODS)
        self.size = DAY if every > HOUR else next(fine, HOUR)
        self.totals = Totals(result, rules, edges_of(self._summary, self.size, begin, end))
        self._local = self._axis.local((self.totals.edges[:-1] + self.totals.edges[1:]) / 2)
        self._synthetic = {entry["signal"] for entry in self._summary["data"] if entry["synthetic"]}

    def dispatch(self, balance: Balance, peak_week: bool = False) -> Plot:
        """Mean powers, stacked. What a flow takes is averaged apart from what it gives, below zero."""
        chosen = self._week_of_peak(balance) if peak_week else slice(None)
        span = float(np.ptp(self._local[chosen]))
        sizes = (size for size in (self.size, HOUR, DAY, 7 * DAY) if size >= self.size)
        size = next((size for size in sizes if span / size <= _MAX_PERIODS), "month")
        starts, period = self._periods(size, chosen)
        seconds = np.bincount(period, self.totals.seconds[chosen])
        unit = self._power_unit(balance.signals)
        layers, load = self._layers(balance, unit, period, chosen)
        edges = self.totals.edges
        first, last = self._axis.local([edges[:-1][chosen][0], edges[1:][chosen][-1]])
        x = self._axis.place(np.append(np.maximum(starts, first), max(last, starts[-1])))

        def trace(name: str, integrals: Array, **style: Any) -> Plot:
            means = np.divide(integrals, seconds, out=np.full(len(seconds), np.nan), where=seconds > 0)
            y = np.append(means, means[-1])
            return {"type": "scatter", "mode": "lines", "name": name, "x": x, "y": y, **style}

        traces = [
            trace(
                layer.name,
                values,
                stackgroup=side,
                fillcolor=layer.colour,
                line={"shape": "hv", "width": 0, "color": layer.colour},
                **legend,
            )
            for layer in layers
            for side, values, legend in _sides(layer)
        ]
        if load:
            traces.append(trace(load.name, load.above, line={"shape": "hv", "color": _INK, "width": 1.3}))
        name = _PERIOD_NAMES.get(size) if self._axis.dated or size != "month" else "30-day"
        title = f"Dispatch{_at(balance)}{' in the week of the highest load' if peak_week else ''}"
        title += f", {name} means" if name else f", means of {format_duration(float(size))}"
        layout = {
            "xaxis": {"type": "date" if self._axis.dated else "linear", "title": {"text": self._axis.title}},
            "meta": {"shared_time": not peak_week},
        }
        return self._plot(traces, title, balance.signals, unit, layout)

    def energy(self, balance: Balance, stack: bool = True, by: str = "month") -> Plot:
        """By month or by year, from powers or from accumulators."""
        starts, period = self._periods(by)
        code, usual_days = _CALENDAR[by]
        unit = self._power_unit(balance.signals)
        layers, load = self._layers(balance, unit, period)
        days = np.bincount(period, self.totals.seconds) / DAY
        x = self._axis.place(starts) if self._axis.dated else starts / (usual_days * DAY) + 1
        traces: list[Plot] = [
            {"type": "bar", "name": layer.name, "x": x, "y": values / HOUR, **legend}
            | {
                "marker": {"color": layer.colour, "line": {"width": 0}},
                "offsetgroup": "" if stack else layer.name,
            }
            for layer in layers
            for _, values, legend in _sides(layer)
        ]
        if load:
            mode = "markers" if len(x) <= 36 else "lines"
            line = {"color": _INK, "width": 1.3}
            traces.append(
                {"type": "scatter", "mode": mode, "name": load.name, "x": x, "y": load.above / HOUR}
                | {"line": line, "marker": {"symbol": "diamond", "size": 8}}
            )
        xaxis: Plot = {"title": {"text": f"Period of {usual_days} days"}}
        title = f"Energy{_at(balance)} in each {usual_days} days"
        whole = np.full(len(days), float(usual_days))
        if self._axis.dated:
            first = x.astype(f"datetime64[{code}]")
            whole = ((first + 1).astype("datetime64[D]") - first.astype("datetime64[D]")).astype(float)
            xaxis = {"type": "date", "hoverformat": "%b %Y" if by == "month" else "%Y"}
            if len(x) <= 24:
                xaxis |= {"dtick": "M1", "tickformat": "%b\n%Y"} if by == "month" else {"dtick": "M12"}
            title = f"{by.capitalize()}ly energy{_at(balance)}"
        ends = {"first bar": 0, "last bar": len(days) - 1} if len(days) > 1 else {"run": 0}
        parts = [
            f"the {end} covers {days[i]:.3g} days" for end, i in ends.items() if days[i] < whole[i] - 0.05
        ]
        title += f" ({' and '.join(parts)})" if parts else ""
        plot = self._plot(traces, title, balance.signals, f"{unit}h", {"xaxis": xaxis, "barmode": "relative"})
        if any(self.totals.rules[name].kind == "rate" for name in balance.signals):
            rows = (self.totals.edges[1:-1][np.diff(period) > 0] - self._summary["start_s"]) / self._summary[
                "every_s"
            ]
            if not np.allclose(rows, np.rint(rows), rtol=0, atol=1e-6):
                plot["layout"]["title"]["text"] += "; accumulators are interpolated between rows"
        return plot

    def duration(self, signals: Sequence[str], balance: Balance | None = None) -> Plot:
        """The value that each signal exceeds for each share of the time, in the colours of a balance."""
        colours = dict(zip(signals, cycle(COLOURS)))
        if balance and len(balance.flows) <= len(_FILLS) and len(balance.loads) < 2:
            colours = dict(zip(balance.flows, _FILLS, strict=False)) | dict.fromkeys(balance.loads, _INK)
        unit = self._one_unit(signals)
        traces = [
            {"type": "scatter", "mode": "lines", "name": self._label(name), "x": _SHARES}
            | {"y": curve * gain(self._summary["signals"][name], unit), "line": {"color": colours[name]}}
            for name, curve in self._duration_curves(signals).items()
        ]
        xaxis = {"title": {"text": "Share of the time at or above the value (%)"}, "range": [0, 100]}
        return self._plot(
            traces, "Duration curve" + "s" * (len(signals) > 1), signals, unit, {"xaxis": xaxis}
        )

    def heatmap(self, signal: str) -> Plot:
        """Hourly means, with a column for each day, or for a few days if there are too many."""
        day, hour = np.divmod(self._local // HOUR, 24)
        first = day.min()
        width = int((day.max() - first) // _MAX_COLUMNS + 1)
        columns = int((day.max() - first) // width + 1)
        cell = (hour * columns + (day - first) // width).astype(np.intp)
        sums, seconds = (
            np.bincount(cell, w, 24 * columns) for w in (self.totals.net(signal), self.totals.seconds)
        )
        means = np.divide(sums, seconds, out=np.full(len(sums), np.nan), where=seconds > 0)
        days = first + width * np.arange(columns + 1)  # the edges of the columns
        unit = self._summary["signals"][signal]
        finite = means[np.isfinite(means)]
        two_sided = len(finite) and min(-finite.min(), finite.max()) > 0.02 * np.abs(finite).max()
        trace = {
            "type": "heatmap",
            "name": self._label(signal),
            "x": self._axis.place(days * DAY) if self._axis.dated else days,
            "y": np.arange(25),
            "z": means.reshape(24, columns).astype(np.float32),
            "colorbar": {"title": {"text": as_text("" if unit == "1" else unit)}, "thickness": 12},
            "hoverongaps": False,
            **({"colorscale": _TWO_SIDED, "zmid": 0} if two_sided else {"colorscale": "Viridis"}),
        }
        title = f"{self._label(signal)} by day and hour" + (f", means of {width} days" if width > 1 else "")
        xaxis = (
            {"type": "date", "hoverformat": "%a %e %b %Y"} if self._axis.dated else {"title": {"text": "Day"}}
        )
        plot = self._plot([trace], title, [signal], "", {"xaxis": xaxis, "hovermode": "closest"})
        hours = with_unit("Hour", (self._axis.zone or "") if self._axis.dated else "")
        plot["layout"] |= {"showlegend": False, "yaxis": {"title": {"text": as_text(hours)}, "dtick": 6}}
        return plot

    def _plot(self, traces: list[Plot], title: str, signals: Sequence[str], unit: str, layout: Plot) -> Plot:
        if not all(self.totals.rules[name].exact for name in signals):
            title += f", estimated from rows {format_duration(self._summary['every_s'])} apart"
        yaxis = {"title": {"text": as_text("" if unit == "1" else unit)}, "hoverformat": ",.5~r"}
        yaxis["exponentformat"] = "none"
        common = {"title": {"text": title}, "yaxis": yaxis, "hovermode": "x unified", "showlegend": True}
        return {"data": traces, "layout": common | {"legend": {"traceorder": "normal"}} | layout}

    def _label(self, name: str) -> str:
        return as_text(f"{name} (synthetic)" if name in self._synthetic else name)

    def _periods(self, size: float | str, chosen: slice = slice(None)) -> tuple[Array, NDArray[np.intp]]:
        """Where each period starts on the local clock, and the period of each integral."""
        local = self._local[chosen]
        if isinstance(size, str) and self._axis.dated:
            dates = self._axis.place(local).astype(f"datetime64[{_CALENDAR[size][0]}]")
            starts = dates.astype("datetime64[s]").astype(float)
        else:
            size = _CALENDAR[size][1] * DAY if isinstance(size, str) else size
            zero = local[0] // DAY * DAY if self._axis.dated else 0.0
            starts = zero + (local - zero) // size * size
        return np.unique(starts, return_inverse=True)

    def _week_of_peak(self, balance: Balance) -> slice:
        units = self._summary["signals"]
        load = np.sum([self.totals.net(name) * gain(units[name], "kW") for name in balance.loads], axis=0)
        peak = np.nan_to_num(load / np.maximum(self.totals.seconds, 1e-9), nan=-np.inf).argmax()
        days = self._local // DAY
        first = max(min(days[peak] - 3, days[-1] - 6), days[0])
        inside = np.flatnonzero((days >= first) & (days < first + 7))
        return slice(inside[0], inside[-1] + 1)

    def _power_unit(self, signals: Sequence[str]) -> str:
        units = [self._summary["signals"][name] for name in signals]
        units = [unit.removesuffix("h") for unit in units if unit.removesuffix("h").endswith("W")]
        return max(units, key=units.count, default="kW")

    def _layers(
        self, balance: Balance, unit: str, period: NDArray[np.intp], chosen: slice = slice(None)
    ) -> tuple[list[_Layer], _Layer | None]:
        """The flows, with the smallest as one if colours run out, and the sum of the loads."""
        totals = self.totals

        def sides(name: str, sign: int) -> Array:
            own, index = self._summary["signals"][name], totals.index[name]
            factor = gain(own, f"{unit}h") * HOUR if totals.rules[name].kind == "rate" else gain(own, unit)
            pair = (totals.positive, totals.negative)[::sign]
            return np.array([np.bincount(period, sign * factor * side[index, chosen]) for side in pair])

        parts = {name: sides(name, sign) for name, sign in balance.flows.items()}
        names = list(parts)
        if len(names) > len(_FILLS):
            largest = sorted(names, key=lambda name: -np.nansum(np.abs(parts[name])))[: len(_FILLS) - 1]
            rest = [parts.pop(name) for name in names if name not in largest]
            parts[f"{len(rest)} others"] = np.sum(rest, axis=0)
        round_off = 1e-9 * max((np.nansum(np.abs(pair)) for pair in parts.values()), default=0.0)
        layers = [
            _Layer(
                self._label(name), colour, *(side * (np.nansum(np.abs(side)) > round_off) for side in pair)
            )
            for (name, pair), colour in zip(parts.items(), _FILLS, strict=False)
        ]
        if not balance.loads:
            return layers, None
        load = np.sum([sides(name, 1) for name in balance.loads], axis=(0, 1))
        label = " + ".join(map(self._label, balance.loads))
        return layers, _Layer(
            label if len(balance.loads) < 4 else f"{len(balance.loads)} loads", _INK, load, 0 * load
        )

    def _one_unit(self, signals: Sequence[str]) -> str:
        units = common_units(self._summary["signals"][name] for name in signals)
        if len(distinct := list(dict.fromkeys(unit or "1" for unit in units.values()))) > 1:
            raise SetupError(f"plot: duration curves share an axis, but the signals are in {some(distinct)}.")
        return distinct[0]

    def _duration_curves(self, signals: Sequence[str]) -> dict[str, Array]:
        """From a histogram, so that memory is bounded. Each level stands at the mean of its values."""
        totals = self.totals
        limits = [(totals.lowest[totals.index[name]], totals.highest[totals.index[name]]) for name in signals]
        seconds, sums = np.zeros((2, len(signals), _LEVELS))
        rules = {name: totals.rules[name] for name in signals}
        for times, left, right in cut(self._result, rules, totals.edges[[0, -1]]):
            lengths = np.diff(times)
            for index, (low, high) in enumerate(limits):
                if not np.isfinite(high - low):
                    continue
                for values in (left[index], right[index]):
                    known = np.isfinite(values)
                    values, weights = values[known], lengths[known]
                    levels = ((values - low) * ((_LEVELS - 1) / (high - low or 1.0))).astype(np.intp)
                    seconds[index] += np.bincount(levels.clip(0, _LEVELS - 1), weights, _LEVELS)
                    sums[index] += np.bincount(levels.clip(0, _LEVELS - 1), weights * values, _LEVELS)
        curves = {name: np.full(len(_SHARES), np.nan) for name in signals}
        for name, (low, high), weights, total in zip(signals, limits, seconds, sums, strict=True):
            if (used := weights > 0).any():
                values, shares = (total[used] / weights[used])[::-1], np.cumsum(weights[used][::-1])
                curves[name] = values[
                    np.searchsorted(shares, _SHARES / 100 * shares[-1]).clip(0, len(values) - 1)
                ]
                curves[name][[0, -1]] = high, low
        return curves


def _sides(layer: _Layer) -> list[tuple[str, Array, Plot]]:
    """What it gives and what it takes, where not zero, under one entry of the legend."""
    sides = [
        (side, values) for side, values in (("above", layer.above), ("below", layer.below)) if values.any()
    ]
    return [
        (side, values, {"legendgroup": layer.name, "showlegend": index == 0})
        for index, (side, values) in enumerate(sides)
    ]


def _at(balance: Balance) -> str:
    return f" at {as_text(balance.name)}" if balance.name else ""


def energy_sources(summary: Mapping[str, Any], powers: Sequence[str]) -> dict[str, Rule]:
    """Each power or, if its rows are only samples, the recorded accumulator `energy` beside it."""
    units, sources = summary["signals"], {}
    for name, rule in rules_of(summary, powers).items():
        accumulator = name.removesuffix(".power") + ".energy"
        if not rule.exact and is_energy(units.get(accumulator, "")):
            name = accumulator
        sources[name] = Rule("rate") if is_energy(units[name]) else rule
    return sources


@np.errstate(invalid="ignore", over="ignore")
def plot_long(
    result: Recording,
    kind: str,
    patterns: Sequence[str],
    load: str | Sequence[str],
    start: Duration | date | None,
    stop: Duration | date | None,
) -> "Figure":
    if kind not in KINDS:
        raise SetupError(f"plot: there is no kind {kind!r}. {suggest(str(kind), KINDS)}")
    summary, loads = result.summary, [load] if isinstance(load, str) else load
    span = _span(summary, start, stop)
    if kind in ("dispatch", "monthly"):
        return as_figure(_flow_plot(result, kind, patterns, loads, span))
    if loads:
        raise SetupError(f"plot: a {kind} plot takes no `load`. Name it among the signals.")
    named = matching(result.units, patterns) if patterns else flows.power_ports(summary)
    signals = list(numeric(result, named))
    if not signals:
        raise SetupError(f'plot: name a signal that holds numbers, as in plot("site.load", kind="{kind}").')
    if kind == "heatmap" and len(signals) > 1:
        raise SetupError(f"plot: a heat map shows one signal. Name one of {some(signals)}.")
    if kind == "heatmap" and summary["every_s"] > HOUR:
        every = format_duration(summary["every_s"])
        raise SetupError(f"plot: a heat map needs a row each hour, but the rows are {every} apart.")
    overview = Overview(result, _rules(summary, signals), span)
    return as_figure(overview.heatmap(signals[0]) if kind == "heatmap" else overview.duration(signals))


def _span(
    summary: Mapping[str, Any], start: Duration | date | None, stop: Duration | date | None
) -> tuple[float, float]:
    first, last = span_of(summary)
    begin = first if start is None else max(first, time_of(summary, start, "start"))
    end = last if stop is None else min(last, time_of(summary, stop, "stop"))
    if end <= begin:
        axis = TimeAxis(summary)
        covered = f"from {axis.moment(first)} to {axis.moment(last)}"
        raise SetupError(f"plot: no interval lies between start and stop. The rows run {covered}.")
    if end - begin > LONGEST:
        raise SetupError("plot: this kind covers at most 100 years. Give start and stop.")
    return begin, end


def _rules(summary: Mapping[str, Any], signals: Sequence[str]) -> dict[str, Rule]:
    if len(signals) > flows.MAX_SIGNALS:
        raise SetupError(f"plot: {len(signals):,} signals are too many. Name at most {flows.MAX_SIGNALS}.")
    return rules_of(summary, signals)


def _flow_plot(
    result: Recording, kind: str, patterns: Sequence[str], loads: Sequence[str], span: tuple[float, float]
) -> Plot:
    summary, units = result.summary, result.units
    components = [component["name"] for component in summary["components"]]
    place = patterns[0] if len(patterns) == 1 and patterns[0] in components else None
    if loads and (place or not patterns):
        raise SetupError(
            'plot: with `load`, name the sources too, as in plot("*.power", load="site.load", ...).'
        )
    if patterns and not place:
        balance = _named(units, kind, patterns, loads)
        rules = _rules(summary, balance.signals)
        overview = Overview(result, rules | {n: Rule("rate") for n in rules if is_energy(units[n])}, span)
        return overview.dispatch(balance) if kind == "dispatch" else overview.energy(balance, bool(loads))
    found = [junction for junction in flows.junctions(summary) if place in (None, junction.name)]
    if found and span_of(summary)[1] - span_of(summary)[0] <= LONGEST:
        overview = Overview(result, flows.rules_for(summary, found))
        for balance in flows.balances(summary, found, overview.totals):
            if span != span_of(summary):
                overview = Overview(result, {n: overview.totals.rules[n] for n in balance.signals}, span)
            return overview.dispatch(balance) if kind == "dispatch" else overview.energy(balance)
    if kind == "monthly" and not place and (ports := flows.power_ports(summary)):
        sources = energy_sources(summary, ports[: flows.MAX_SIGNALS])
        return Overview(result, sources, span).energy(Balance("", dict.fromkeys(sources, 1), ()), stack=False)
    raise SetupError(
        f"plot: no recorded powers were found to balance{f' at {place}' if place else ''}. "
        "Record every flow at each step, or name them: "
        f'plot("pv.power", "battery.power", load="site.load", kind="{kind}").'
    )


def _named(units: Mapping[str, str], kind: str, patterns: Sequence[str], loads: Sequence[str]) -> Balance:
    """A leading minus reverses a flow's sign."""
    taken, signs = matching(units, loads) if loads else [], dict[str, int]()
    for pattern in patterns:
        sign = -1 if isinstance(pattern, str) and pattern.startswith("-") and pattern not in units else 1
        signs |= dict.fromkeys(matching(units, [pattern[1:] if sign < 0 else pattern]), sign)
    balance = Balance("", {name: sign for name, sign in signs.items() if name not in taken}, taken)
    allowed = (is_power, is_energy) if kind == "monthly" else (is_power,)
    if wrong := [with_unit(n, units[n]) for n in balance.signals if not any(f(units[n]) for f in allowed)]:
        what = "active powers and energy accumulators" if kind == "monthly" else "active powers"
        raise SetupError(f"plot: a {kind} plot takes only {what}, and not {some(wrong)}.")
    return balance
