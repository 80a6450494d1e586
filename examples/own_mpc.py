"""A small MPC of your own: a battery smooths a wind farm's power, and drifts back to half full.

Run it with `python examples/own_mpc.py`. The wind is synthetic.
"""

import math

import cvxpy as cp

from cosim import Input, Model, Output, Parameter, State, System
from fmus import TremblayBattery, WindFarm


class SmoothingMpc(Model):
    """Minimises the squared ramps of the injection, with the wind taken to persist."""

    sampled = True  # it reads its inputs at t, and its setpoint holds from t

    steps: int = Parameter(12, unit="1", min=1, description="Length of the horizon")
    soc_weight: float = Parameter(0.05, unit="1", min=0.0, description="Pull towards half full")
    wind: float = Input(0.0, unit="MW", description="Power of the wind farm")
    soc: float = Input(0.5, unit="1", description="State of charge")
    capacity: float = Input(2.32, unit="MWh", description="Energy of the battery")
    setpoint: float = Output(0.0, unit="MW", description="Power asked of the battery")
    injection: float = State(0.0, unit="MW", description="What the last step planned")

    def initialize(self) -> None:
        self.injection = self.wind

    def step(self, t: float, dt: float) -> None:
        battery = cp.Variable(self.steps)
        ramps = cp.diff(cp.hstack([self.injection, self.wind + battery]))
        soc = self.soc - cp.cumsum(battery) * dt / 3600 / self.capacity
        cost = cp.sum_squares(ramps) + self.soc_weight * cp.sum_squares(soc - 0.5)
        limits = [battery >= -2.0, battery <= 4.0, soc >= 0.2, soc <= 0.8]
        cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
        self.setpoint = 0.0 if battery.value is None else float(battery.value[0])  # rest if there is no plan
        self.injection = self.wind + self.setpoint


class Gusts(Model):
    """A synthetic wind of two waves."""

    speed: float = Output(8.5, unit="m/s", description="Wind at hub height")

    def step(self, t: float, dt: float) -> None:
        self.speed = 8.5 + math.sin((t + dt) / 20) + 0.5 * math.sin((t + dt) / 7)


if __name__ == "__main__":
    system = System(step="1s")
    system.add("wind", Gusts())
    system.add("farm", WindFarm())
    system.add("battery", TremblayBattery())
    system.add("mpc", SmoothingMpc(), step="5s")
    system.connect("wind.speed", "farm.wind_speed")
    system.connect("farm.power", "mpc.wind")  # kW to MW, from the declared units
    system.connect("battery.soc", "mpc.soc")
    system.connect("battery.capacity", "mpc.capacity")
    system.connect("mpc.setpoint", "battery.setpoint")

    rows = system.run(stop="10min", every="1s").to_pandas()
    alone, smoothed = rows["farm.power"], rows["farm.power"] + rows["battery.power"]
    print(f"Standard deviation of power: {alone.std():.0f} kW alone, {smoothed.std():.0f} kW with the MPC")
    print(f"State of charge: {rows['battery.soc'].min():.1%} to {rows['battery.soc'].max():.1%}")
