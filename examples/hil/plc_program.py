"""The program that both stand-in PLCs run: the island's truth-table EMS, with nothing from cosim."""

import argparse

IDLE, CHARGE, DISCHARGE = 0, 1, 2
DEADBAND = 0.1  # kW
DARK = 0.001  # kW

TABLE = {  # (mismatch, surplus, sun): mode. Without a mismatch the battery is idle.
    (True, False, False): DISCHARGE,
    (True, False, True): DISCHARGE,
    (True, True, False): IDLE,
    (True, True, True): CHARGE,
}


def ems(load, pv, setpoint, ceiling):
    """The mode, and the power to ask of the battery in kW. Positive discharges."""
    planned_diesel = max(setpoint, min(load - pv, ceiling))
    residual = planned_diesel + pv - load
    mode = TABLE.get((abs(residual) > DEADBAND, residual > 0, pv > DARK), IDLE)
    return mode, {IDLE: 0.0, CHARGE: -min(residual, pv), DISCHARGE: -residual}[mode]


def arguments(description, port):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("host", nargs="?", default="127.0.0.1")
    parser.add_argument("port", nargs="?", type=int, default=port)
    parser.add_argument("--pause", type=float, default=0.005, help="seconds between scans")
    return parser.parse_args()
