"""The JSON files of pandapower's `to_json`. They are read as data, so pandapower need not be installed."""

import cmath
import json
import math
from typing import Any

from cosim.base.errors import SetupError
from fmus.grid.cases.case import LINK, NO_LIMIT, Branch, Case, Generator, Injection, Load

Row = dict[str, Any]  # without its empty cells
_NOT_MODELLED = (
    *("trafo3w", "xward", "dcline", "motor", "asymmetric_load", "asymmetric_sgen"),
    *("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc"),
)


def read_pandapower(text: str) -> Case:
    try:
        return _Reader(json.loads(text)["_object"]).read()
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError, RecursionError) as error:
        if isinstance(error, SetupError):
            raise
        raise SetupError(
            f"not a complete pandapower network ({type(error).__name__}: {error}). Save it with to_json."
        ) from None


class _Reader:
    def __init__(self, net: Any) -> None:
        self._net = json.loads(net) if isinstance(net, str) else net
        self._base = float(self._net["sn_mva"])
        self._buses = self._table("bus")
        self.case = Case(1e3 * self._base, float(self._net["f_hz"]))

    def read(self) -> Case:
        for kind in _NOT_MODELLED:
            if any(row.get("in_service", True) for row in self._table(kind).values()):
                raise SetupError(f"its {kind} elements are not modelled. Replace them, or switch them off.")
        if self._table("controller"):
            self.case.warnings.append("pandapower's controllers are not run.")
        for number in self._buses:
            self.case.add_bus(number)
        branches = {("l", index): self._line(row) for index, row in self._table("line").items()}
        branches |= {("t", index): self._transformer(row) for index, row in self._table("trafo").items()}
        for row in self._table("impedance").values():
            self._impedance(row)
        self._switches(branches)
        self._consumers()
        self._generators()
        return self.case

    def _table(self, name: str) -> dict[int, Row]:
        if name not in self._net:
            return {}
        table = json.loads(self._net[name]["_object"])
        return {
            index: {key: cell for key, cell in zip(table["columns"], row, strict=True) if cell is not None}
            for index, row in zip(table["index"], table["data"], strict=True)
        }

    def _is_on(self, row: Row, *buses: int) -> bool:
        return all(one.get("in_service", True) for one in (row, *(self._buses[bus] for bus in buses)))

    def _power(self, row: Row, active: str = "p_mw", reactive: str = "q_mvar") -> complex:
        return complex(row[active], row.get(reactive, 0.0)) * float(row.get("scaling", 1.0)) / self._base

    def _add_branch(self, row: Row, start: int, end: int, impedance: complex, shunt: complex = 0j) -> Branch:
        case = self.case
        name = case.next_name("line", start, end)
        case.branches.append(Branch(name, case.position(start), case.position(end), impedance, shunt, shunt))
        case.branches[-1].connected = self._is_on(row, start, end)
        return case.branches[-1]

    def _line(self, row: Row) -> Branch:
        kilovolts, count = self._buses[row["from_bus"]]["vn_kv"], row.get("parallel", 1)
        ohms, length = kilovolts**2 / self._base, row["length_km"]
        series = complex(row["r_ohm_per_km"], row["x_ohm_per_km"]) * length / count / ohms
        susceptance = math.tau * self.case.frequency * 1e-9 * row["c_nf_per_km"]
        shunt = complex(1e-6 * row.get("g_us_per_km", 0.0), susceptance) * length * count * ohms
        line = self._add_branch(row, row["from_bus"], row["to_bus"], series, shunt / 2)
        line.rating = math.sqrt(3) * kilovolts * row.get("max_i_ka", 0.0) * row.get("df", 1.0) * count
        line.rating /= self._base
        return line

    def _transformer(self, row: Row) -> Branch:
        """pandapower's default, the T model, as the π section that is equal to it."""
        is_uneven = any(
            row.get(f"leakage_{part}_ratio_hv", 0.5) != 0.5 for part in ("resistance", "reactance")
        )
        if (
            is_uneven
            or row.get("tap_dependency_table")
            or row.get("tap_dependent_impedance")
            or "tap2_pos" in row
        ):
            raise SetupError(
                "tap tables, second tap changers and uneven leakage are not modelled. Remove them."
            )
        rated = {
            side: row[f"vn_{side}_kv"] / self._buses[row[f"{side}_bus"]]["vn_kv"] for side in ("hv", "lv")
        }
        tapped = {side: rated[side] * (_tap(row) if row.get("tap_side") == side else 1.0) for side in rated}
        rating = row["sn_mva"] * row.get("parallel", 1) / self._base
        scale = abs(tapped["lv"]) ** 2 / rating
        size, resistance = row["vk_percent"] / 100, row["vkr_percent"] / 100
        series = complex(resistance, math.copysign(math.sqrt(size**2 - resistance**2), size)) * scale
        loss, current = row["pfe_kw"] / (1e3 * row["sn_mva"]), row["i0_percent"] / 100
        core = complex(loss, -math.sqrt(max(current**2 - loss**2, 0.0))) / scale
        factor = 1 + series * core / 4
        branch = self._add_branch(row, row["hv_bus"], row["lv_bus"], series * factor, core / (2 * factor))
        branch.ratio = tapped["hv"] / tapped["lv"] * cmath.rect(1, math.radians(row.get("shift_degree", 0.0)))
        branch.rating, branch.end_rating = (rating * row.get("df", 1.0) / rated[side] for side in rated)
        return branch

    def _impedance(self, row: Row) -> None:
        series, scale = complex(row["rft_pu"], row["xft_pu"]), self._base / row["sn_mva"]
        if series != complex(row["rtf_pu"], row["xtf_pu"]):
            raise SetupError("an impedance that differs by direction is not modelled. Make it symmetric.")
        branch = self._add_branch(row, row["from_bus"], row["to_bus"], series * scale)
        branch.start_shunt = complex(row.get("gf_pu", 0.0), row.get("bf_pu", 0.0)) / scale
        branch.end_shunt = complex(row.get("gt_pu", 0.0), row.get("bt_pu", 0.0)) / scale

    def _switches(self, branches: dict[tuple[str, int], Branch]) -> None:
        """A branch with an open switch stays charged from its other end, so the switch is a branch too."""
        case = self.case
        for row in self._table("switch").values():
            if row["et"] == "b":
                ohms = row.get("z_ohm", 0.0) * self._base / self._buses[row["bus"]]["vn_kv"] ** 2
                impedance = ohms * (2 + 1j) / math.sqrt(5)  # pandapower's default R/X
                link = self._add_branch(row, row["bus"], row["element"], impedance or self._link())
                link.connected &= bool(row["closed"])
            elif not row["closed"] and (branch := branches.get((row["et"], row["element"]))):
                bus, inner = case.position(row["bus"]), case.add_inner_bus()
                branch.start, branch.end = (
                    inner if end == bus else end for end in (branch.start, branch.end)
                )
                name = case.next_name("switch", row["bus"])
                case.branches.append(Branch(name, bus, inner, self._link(), connected=False))

    def _link(self) -> complex:
        return LINK * self._base / 100

    def _consumers(self) -> None:
        case = self.case
        for row in self._table("load").values():
            power, bus = self._power(row), row["bus"]
            current, impedance = (
                complex(power.real * _percent(row, kind, "p"), power.imag * _percent(row, kind, "q")) / 100
                for kind in "iz"
            )
            parts = power - current - impedance, current, impedance
            case.loads.append(Load(case.next_name("load", bus), case.position(bus), *parts, self._is_on(row)))
        for row in self._table("ward").values():
            parts = self._power(row, "ps_mw", "qs_mvar"), 0j, self._power(row, "pz_mw", "qz_mvar")
            name = case.next_name("load", row["bus"])
            case.loads.append(Load(name, case.position(row["bus"]), *parts, self._is_on(row)))
        for row in filter(self._is_on, self._table("shunt").values()):
            if row.get("step_dependency_table"):
                raise SetupError("a shunt's table of steps is not modelled. Remove it.")
            kilovolts = self._buses[row["bus"]]["vn_kv"]
            scale = row.get("step", 1) * (kilovolts / row.get("vn_kv", kilovolts)) ** 2
            case.buses[case.position(row["bus"])].shunt += self._power(row).conjugate() * scale

    def _generators(self) -> None:
        case = self.case
        for kind, sign in (("sgen", 1), ("storage", -1)):
            for row in self._table(kind).values():
                name, power = case.next_name(kind, row["bus"]), sign * self._power(row) * self._is_on(row)
                case.injections.append(Injection(name, case.position(row["bus"]), power))
        for kind in ("ext_grid", "gen"):
            for row in self._table(kind).values():
                is_external, bus = kind == "ext_grid", case.position(row["bus"])
                power = 0j if is_external else self._power(row)
                largest = row.get("max_p_mw", 0.0) if row.get("max_p_mw", 0.0) < 1e5 else 0.0
                guess = max(largest / self._base, abs(power)) / 0.8 or 1.0
                case.generators.append(
                    Generator(
                        case.next_name("gen", row["bus"]),
                        bus,
                        power,
                        row["vm_pu"],
                        rating=row.get("sn_mva", 0.0) / self._base or guess,
                        is_slack=is_external or row.get("slack", False),
                        least_reactive=row.get("min_q_mvar", -NO_LIMIT) / self._base,
                        most_reactive=row.get("max_q_mvar", NO_LIMIT) / self._base,
                        connected=self._is_on(row, row["bus"]),
                        is_external=is_external,
                    )
                )
                if is_external and case.generators[-1].connected:
                    case.buses[bus].angle = math.radians(row.get("va_degree", 0.0))


def _percent(row: Row, kind: str, part: str) -> float:
    """In older files, one share holds for both active and reactive power."""
    return float(row.get(f"const_{kind}_{part}_percent") or row.get(f"const_{kind}_percent") or 0.0)


def _tap(row: Row) -> complex:
    """The factor on the voltage of the side that has the tap changer."""
    steps = row.get("tap_pos", row.get("tap_neutral", 0)) - row.get("tap_neutral", 0)
    size, angle = row.get("tap_step_percent", 0.0) / 100, math.radians(row.get("tap_step_degree", 0.0))
    if row.get("tap_changer_type") == "Ideal" or row.get("tap_phase_shifter"):
        return cmath.rect(1, steps * angle if angle else 2 * math.asin(steps * size / 2))
    if "tap_changer_type" not in row and "tap_phase_shifter" not in row:
        return 1
    return complex(1 + steps * cmath.rect(size, angle))
