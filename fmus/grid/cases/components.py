"""The networks of power-grid-model's components, in TOML or JSON, as a case."""

import cmath
import math
from collections.abc import Iterator
from typing import Any

from cosim.base.errors import SetupError
from fmus.grid.cases.case import LINK, Branch, Case, Generator, Injection, Load
from fmus.grid.power_flow_network import Network

_BASE = 1e6  # VA
_NOT_MODELLED = ("three_winding_transformer", "asym_line", "asym_load", "asym_gen")
_RATING_OVER_SHORT_CIRCUIT_POWER = 0.2

Row = dict[str, Any]  # without the values that are not given


def from_components(network: Network, frequency: float) -> Case:
    for kind in _NOT_MODELLED:
        if names := network.named(kind):
            raise SetupError(f"{names[0]}: a {kind} is not modelled here. Use a RAW file, or replace it.")
    case, volts = Case(_BASE / 1e3), {}
    for name, row in _rows(network, "node"):
        case.add_bus(row["id"], name=name)
        volts[row["id"]] = row["u_rated"]
    for kind in ("line", "link", "generic_branch", "transformer"):
        for name, row in _rows(network, kind):
            branch = Branch(name, case.position(row["from_node"]), case.position(row["to_node"]), LINK / 100)
            branch.connected = bool(row["from_status"] and row["to_status"])
            if row["from_status"] != row["to_status"]:
                case.warnings.append(f"{name} is open at one end, and is taken as open at both.")
            if kind != "link":
                _describe(branch, kind, row, volts[row["from_node"]], volts[row["to_node"]], frequency)
            case.branches.append(branch)
    for _, row in _rows(network, "shunt"):
        shunt = complex(row["g1"], row["b1"]) * volts[row["node"]] ** 2 / _BASE
        case.buses[case.position(row["node"])].shunt += shunt * row["status"]
    for name, row in _rows(network, "sym_load"):
        power, impedance, current = (_power(row) * (row["type"] == kind) for kind in range(3))
        case.loads.append(
            Load(name, case.position(row["node"]), power, current, impedance, row["status"] > 0)
        )
    for name, row in _rows(network, "sym_gen"):
        if row["type"]:
            raise SetupError(f"{name}: a sym_gen must be of constant power here. Give it type = 0.")
        case.injections.append(Injection(name, case.position(row["node"]), _power(row) * row["status"]))
    for name, row in _rows(network, "source"):
        inner, strength = case.add_inner_bus(angle=row.get("u_ref_angle", 0.0)), row.get("sk", 1e10) / _BASE
        impedance = cmath.rect(1 / strength, math.atan2(1, row.get("rx_ratio", 0.1)))
        case.branches.append(Branch(f"{name}_link", inner, case.position(row["node"]), impedance))
        rating = _RATING_OVER_SHORT_CIRCUIT_POWER * strength
        source = Generator(name, inner, 0j, row["u_ref"], rating, is_slack=True, is_external=True)
        source.connected = row["status"] > 0
        case.generators.append(source)
    return case


def _rows(network: Network, kind: str) -> Iterator[tuple[str, Row]]:
    for name, row in zip(network.named(kind), network.data.get(kind, ()), strict=True):
        values = {key: row[key].item() for key in row.dtype.names}
        missing = {key for key in values if row.dtype[key].itemsize == 1 and values[key] == -128}
        yield name, {key: value for key, value in values.items() if value == value and key not in missing}


def _power(row: Row) -> complex:
    return complex(row["p_specified"], row["q_specified"]) / _BASE


def _describe(branch: Branch, kind: str, row: Row, start: float, end: float, frequency: float) -> None:
    """`start` and `end` are the rated voltages of its nodes."""
    if kind == "transformer":
        steps = (row.get("tap_pos", row.get("tap_nom", 0)) - row.get("tap_nom", 0)) * row["tap_size"]
        steps *= 1 if row["tap_max"] > row["tap_min"] else -1
        if steps and row.keys() & {"uk_min", "uk_max", "pk_min", "pk_max"}:
            raise SetupError(
                f"{branch.name}: an impedance that follows the tap is not modelled. Give only uk."
            )
        first, second = (row[f"u{side + 1}"] + steps * (row["tap_side"] == side) for side in range(2))
        ohms, resistance, loss = second**2 / row["sn"], row["pk"] / row["sn"], row["p0"] / row["sn"]
        series = complex(resistance, math.sqrt(max(row["uk"] ** 2 - resistance**2, 0.0))) * ohms
        shunt = complex(loss, -math.sqrt(max(row["i0"] ** 2 - loss**2, 0.0))) / ohms
        branch.ratio = cmath.rect(first / second * end / start, row["clock"] * math.pi / 6)
        rating = row["sn"]
    elif kind == "line":
        series, rating = complex(row["r1"], row["x1"]), math.sqrt(3) * end * row.get("i_n", 0.0)
        shunt = math.tau * frequency * row["c1"] * complex(row["tan1"], 1)
    else:
        series, shunt = complex(row["r1"], row["x1"]), complex(row["g1"], row["b1"])
        branch.ratio, rating = cmath.rect(row.get("k", 1.0), row.get("theta", 0.0)), row.get("sn", 0.0)
    branch.impedance, branch.rating = series * _BASE / end**2, rating / _BASE
    branch.start_shunt = branch.end_shunt = shunt * end**2 / _BASE / 2
