"""A small site with plain models, whose flows and energies are known without the code under test."""

import numpy as np
import pandas as pd

from cosim import Input, Model, Output, Parameter, System, Table


class Plant(Model):
    """Follows its setpoint within its limits."""

    highest: float = Parameter(1e6, "kW")
    lowest: float = Parameter(0.0, "kW")
    setpoint: float = Input(0.0, "kW")
    power: float = Output(0.0, "kW")
    available_power: float = Output(0.0, "kW")
    limit: float = Output(0.0, "kW")
    energy: float = Output(0.0, "kWh")
    taken_energy: float = Output(0.0, "kWh")

    def step(self, t, dt):
        self.power = min(max(self.setpoint, self.lowest), self.highest)
        self.available_power, self.limit = self.setpoint, self.highest
        self.energy += max(self.power, 0.0) * dt / 3600
        self.taken_energy += max(-self.power, 0.0) * dt / 3600


class Busbar(Model):
    demand: float = Input(0.0, "kW")
    generation: float = Input(0.0, "kW")
    dump: float = Output(0.0, "kW")
    unserved: float = Output(0.0, "kW")
    demand_energy: float = Output(0.0, "kWh")

    def step(self, t, dt):
        self.dump = max(self.generation - self.demand, 0.0)
        self.unserved = max(self.demand - self.generation, 0.0)
        self.demand_energy += self.demand * dt / 3600


def weather(days, start="2025-02-20", zone="Europe/Berlin", seed=0):
    """An hourly load in MW, and the sun's power in kW."""
    dates = pd.date_range(start, periods=24 * days, freq="h", tz=zone)
    random = np.random.default_rng(seed)
    sun = 900 * np.maximum(np.sin((dates.hour.to_numpy() - 6) / 12 * np.pi), 0) * random.random(len(dates))
    return pd.DataFrame({"load [MW]": 0.2 + 0.3 * random.random(len(dates)), "sun [kW]": sun}, dates)


def site(frame, step="1h", store=100.0):
    """The store takes what it can of the mismatch, and a diesel set, too small for peaks, the rest."""
    system = System(step=step)
    system.add("site", Table(frame))
    system.add("pv", Plant(highest=700), native=False)
    system.add("store", Plant(highest=store, lowest=-store), native=False)
    system.add("diesel", Plant(highest=380), native=False)
    system.add("bus", Busbar(), native=False)
    system.connect("site.sun", "pv.setpoint")
    system.connect("site.load - pv.power", "store.setpoint")
    system.connect("site.load - pv.power - store.power", "diesel.setpoint")
    system.connect("site.load", "bus.demand")
    system.connect("pv.power + store.power + diesel.power", "bus.generation")
    return system
