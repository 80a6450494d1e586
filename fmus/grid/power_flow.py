"""A balanced AC power flow on a user's network."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cosim import Input, Model, Output, Parameter
from cosim.base.errors import SetupError
from cosim.model.declaration import assign
from fmus.grid.phasor.load_flow import LOW_VOLTAGE, NO_SOLUTION, TOO_LOW, NoSolution

if TYPE_CHECKING:
    from fmus.grid.power_flow_case import CaseFlow
    from fmus.grid.power_flow_network import Network

log = logging.getLogger("cosim.power_flow")

_TWO_ENDS = ("p_from", "p_to")
_BRANCHES = {  # kind: the key of its rating, and those of the powers that flow into it
    "line": ("i_n", _TWO_ENDS),
    "asym_line": ("i_n", _TWO_ENDS),
    "link": ("", _TWO_ENDS),
    "generic_branch": ("sn", _TWO_ENDS),
    "transformer": ("sn", _TWO_ENDS),
    "three_winding_transformer": ("sn_1", ("p_1", "p_2", "p_3")),
}
_INJECTIONS = {  # kind: the endings of its active and reactive inputs, and their sense
    "sym_gen": ("power", "reactive_power", "given to the grid"),
    "sym_load": ("load", "reactive_load", "taken from the grid"),
}


class PowerFlow(Model):
    """A balanced AC power flow, with ports from the network file.

    Each generator has the inputs NAME_power and NAME_reactive_power, and each load NAME_load and
    NAME_reactive_load. Each node has the output NAME_voltage, each rated branch NAME_loading, and each source
    NAME_power and NAME_reactive_power. A power flow has no dynamics, so its outputs follow at once.
    PSS/E RAW, MATPOWER and pandapower files may also have generators that control their voltage.
    """

    sampled = True

    network: Path | None = Parameter(
        None,
        unit="1",
        description="Network file: TOML, JSON, PSS/E RAW, MATPOWER or pandapower",
        tunable=False,
    )
    frequency: float = Parameter(50.0, unit="Hz", min=1.0, description="System frequency", tunable=False)
    reactive_limits: bool = Parameter(
        False, unit="1", description="Keep generators within their reactive limits", tunable=False
    )

    losses: float = Output(unit="kW", description="Active power lost in the branches")
    lowest_voltage: float = Output(unit="1", description="Lowest voltage of any live node so far, per unit")
    highest_voltage: float = Output(unit="1", description="Highest voltage of any node so far, per unit")
    highest_loading: float = Output(unit="1", description="Highest loading of any rated branch so far")

    _solver: Any = None
    _case: "CaseFlow | None" = None
    _overloaded: frozenset[str] = frozenset()

    def __init__(self, network: str | Path | None = None, **values: Any) -> None:
        super().__init__(**({} if network is None else {"network": network}))
        self._read_from = self.network
        self._inputs: dict[tuple[str, str], list[str]] = {}
        self._outputs: list[tuple[str, str, int, str, float]] = []  # name, kind, row, attribute, factor
        if self.network is not None:
            from fmus.grid.cases.reader import is_case, read_case
            from fmus.grid.power_flow_case import CaseFlow
            from fmus.grid.power_flow_network import read_network

            if is_case(self.network):
                self._case = CaseFlow(read_case(self.network), self)
            else:
                self._grid = read_network(self.network)
                self._declare_ports(self._grid)
        assign(self, values)

    def initialize(self) -> None:
        if self._read_from is None or Path(self.network or "").name != self._read_from.name:
            raise SetupError("PowerFlow takes its ports from its file. Construct it with network=FILE.")
        self._solver = None
        self.lowest_voltage, self.highest_voltage, self.highest_loading = float("inf"), 0.0, 0.0
        if self._case:
            self._solve_case(self._case)
            for warning in self._case.warnings():
                log.warning("%s", warning)
            return
        live = self._solve()["node"]["energized"]
        if dead := [name for name, fed in zip(self._grid.named("node"), live, strict=True) if not fed]:
            log.warning("No source feeds %s, so injections there are ignored.", ", ".join(dead))
        if regulators := self._grid.named("transformer_tap_regulator"):
            log.warning("Taps stay at their tap_pos, so %s has no effect.", ", ".join(regulators))

    def step(self, t: float, dt: float) -> None:
        if self._case:
            self._solve_case(self._case)
        else:
            self._solve()
        if self.highest_loading > 1.0:
            self._warn_of_overloads(t)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solver": None}

    def _warn_of_overloads(self, t: float) -> None:
        """Once for each branch."""
        rated = (
            self._case.loadings if self._case else [one[0] for one in self._outputs if one[3] == "loading"]
        )
        if new := [name for name in rated if getattr(self, name) > 1.0 and name not in self._overloaded]:
            self._overloaded |= set(new)
            shown = [f"{name.removesuffix('_loading')} carries {getattr(self, name):.0%}" for name in new[:8]]
            more = f", and {len(new) - 8} more are overloaded" * (len(new) > 8)
            log.warning("Overload at %g s: %s of its rating%s.", t, ", ".join(shown), more)

    def _note_lowest(self, voltage: float) -> None:
        if voltage < LOW_VOLTAGE <= self.lowest_voltage:
            log.warning(TOO_LOW, voltage)
        self.lowest_voltage = min(self.lowest_voltage, voltage)

    def _solve_case(self, case: "CaseFlow") -> None:
        self.losses, voltages = case.solve(self, self.reactive_limits)
        self._note_lowest(min(voltages, default=self.lowest_voltage))
        self.highest_voltage = max(self.highest_voltage, *voltages)
        self.highest_loading = max([self.highest_loading, *(getattr(self, name) for name in case.loadings)])

    def _declare_ports(self, grid: "Network") -> None:
        for kind, (active, reactive, sense) in _INJECTIONS.items():
            for key, ending, unit in (("p_specified", active, "kW"), ("q_specified", reactive, "kvar")):
                for row, name in enumerate(grid.named(kind)):
                    start = float(grid.data[kind][key][row]) / 1e3
                    text = f"{'Active' if unit == 'kW' else 'Reactive'} power {sense} by {name}"
                    self.declare(f"{name}_{ending}", Input(start, unit=unit, description=text))
                    self._inputs.setdefault((kind, key), []).append(f"{name}_{ending}")
        for row, name in enumerate(grid.named("node")):
            self._add_output(f"{name}_voltage", "node", row, "u_pu", "1", f"Voltage at {name}, per unit")
        for row, name in enumerate(grid.named("source")):
            self._add_output(f"{name}_power", "source", row, "p", "kW", f"Active power of {name}")
            self._add_output(
                f"{name}_reactive_power", "source", row, "q", "kvar", f"Reactive power of {name}"
            )
        for kind, (rating, _) in _BRANCHES.items():
            for row, name in enumerate(grid.named(kind)):
                if rating and grid.data[kind][rating][row] > 0.0:
                    self._add_output(
                        f"{name}_loading", kind, row, "loading", "1", f"Share of {name}'s rating"
                    )

    def _add_output(self, name: str, kind: str, row: int, key: str, unit: str, description: str) -> None:
        self.declare(name, Output(0.0, unit=unit, description=description))
        self._outputs.append((name, kind, row, key, 1.0 if unit == "1" else 1e-3))

    def _solve(self) -> Any:
        import numpy as np
        from power_grid_model import PowerGridModel
        from power_grid_model.errors import IterationDiverge, SparseMatrixError  # type: ignore[attr-defined]

        data: Any = self._grid.data
        if self._solver is None:
            self._solver = PowerGridModel(data, system_frequency=self.frequency)
        update: Any = {kind: {"id": data[kind]["id"].copy()} for kind, _ in self._inputs}
        for (kind, key), names in self._inputs.items():
            update[kind][key] = 1e3 * np.array([getattr(self, name) for name in names], dtype=float)
            if not np.isfinite(update[kind][key]).all():  # the solver would read NaN as "unchanged"
                raise ValueError(f"{names[np.isfinite(update[kind][key]).argmin()]} is not a finite number")
        if update:
            self._solver.update(update_data=update)
        try:
            result = self._solver.calculate_power_flow(max_iterations=50)
        except (IterationDiverge, SparseMatrixError):
            raise NoSolution(NO_SOLUTION) from None

        for name, kind, row, key, factor in self._outputs:
            value = factor * float(result[kind][key][row])
            setattr(self, name, value)
            if key == "loading":
                self.highest_loading = max(self.highest_loading, value)
        nodes = result["node"]
        voltages = nodes["u_pu"][nodes["energized"] == 1]
        self._note_lowest(float(voltages.min()))
        self.highest_voltage = max(self.highest_voltage, float(voltages.max()))
        # Not the sum of the nodes' injections, which also holds what the shunts consume.
        flows = (result[kind][end] for kind, (_, ends) in _BRANCHES.items() if kind in data for end in ends)
        self.losses = sum(float(flow.sum()) for flow in flows) / 1e3
        return result
