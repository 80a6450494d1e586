"""A small pumped-storage hydropower plant."""

from cosim import Output, Parameter
from fmus.store import Store

WATER_WEIGHT = 9.81  # kN/m³
LOWEST_FLOW = 0.112  # of rated flow; below it the efficiency curve is negative
ROUNDING = 1e-9  # a power this little below the minimum still runs the machine


def francis_efficiency(flow: float) -> float:
    """The fit of Bento et al. (2019) for a Francis turbine, with `flow` as a share of rated flow."""
    q = 100 * flow
    return -0.637 + q * (0.071 + q * (-1.4e-3 + q * (1.39e-5 + q * (-6.58e-8 + q * 1.19e-10))))


class PumpedHydro(Store):
    """Pumped storage with a constant head and a Francis turbine, after Bento et al. (2019).

    The machine stands still, or runs between its minimum and its rated power. The pump is assumed to be
    as efficient as the turbine is at the same electric power.
    """

    rated_power: float = Parameter(150.0, "kW", min=1e-6, description="Rated power, as turbine and as pump")
    min_load: float = Parameter(0.1, "1", min=0.0, max=1.0, description="Lowest power, as a share of rated")
    head: float = Parameter(25.0, "m", min=0.01, description="Net head")
    volume: float = Parameter(35000.0, "m3", min=1e-3, description="Volume of the upper reservoir")
    best_efficiency: float = Parameter(
        0.973, "1", min=0.01, max=1.0, description="Efficiency at rated power, to which the curve is scaled"
    )

    capacity: float = Output(0.0, "kWh", description="Potential energy of a full reservoir")
    rated_flow: float = Output(0.0, "m3/s", description="Turbine flow at rated power")
    flow: float = Output(0.0, "m3/s", description="Flow over the last step, positive downhill")

    def initialize(self) -> None:
        self.capacity = WATER_WEIGHT * self.head * self.volume / 3600
        self.rated_flow = self.rated_power / (self.best_efficiency * WATER_WEIGHT * self.head)
        self.begin()

    def stored(self) -> float:
        return self.soc * self.capacity

    def efficiency(self, flow: float) -> float:
        return self.best_efficiency * francis_efficiency(flow) / francis_efficiency(1.0)

    def electric_power(self, flow: float) -> float:
        return self.rated_power * flow * francis_efficiency(flow) / francis_efficiency(1.0)

    def flow_for(self, power: float, pumped: bool) -> float:
        """The share of rated flow at which the electric power, or what the pump stores of it, is `power`."""
        low, high = LOWEST_FLOW, 1.0
        for _ in range(48):
            middle = (low + high) / 2
            if self.electric_power(middle) * (self.efficiency(middle) if pumped else 1.0) < power:
                low = middle
            else:
                high = middle
        return low

    def if_above_minimum(self, power: float) -> float:
        least = max(self.min_load * self.rated_power * (1 - ROUNDING), self.electric_power(LOWEST_FLOW))
        return power if power >= least else 0.0

    def turbine_limit(self, hours: float) -> float:
        flow = (self.soc - self.min_soc) * self.volume / (3600 * hours * self.rated_flow)
        return self.if_above_minimum(self.electric_power(min(flow, 1.0))) if flow > LOWEST_FLOW else 0.0

    def pump_limit(self, hours: float) -> float:
        room = (1 - self.soc) * self.capacity / hours
        if room >= self.best_efficiency * self.rated_power:
            return self.rated_power
        if room <= self.electric_power(LOWEST_FLOW) * self.efficiency(LOWEST_FLOW):
            return 0.0
        return self.if_above_minimum(self.electric_power(self.flow_for(room, True)))

    def exchange(self, hours: float) -> None:
        turbine = self.setpoint > 0.0
        limit = self.turbine_limit(hours) if turbine else self.pump_limit(hours)
        power = self.if_above_minimum(min(abs(self.setpoint), limit))
        if power == 0.0:
            self.power = self.flow = 0.0
            return
        efficiency = self.efficiency(self.flow_for(power, False))
        hydraulic = power / efficiency if turbine else -power * efficiency
        self.power = power if turbine else -power
        self.flow = hydraulic / (WATER_WEIGHT * self.head)
        self.soc -= self.flow * 3600 * hours / self.volume
        self.lost_energy += abs(hydraulic if turbine else power) * (1 - efficiency) * hours

    def publish_limits(self, hours: float) -> None:
        self.max_charge = self.pump_limit(hours)
        self.max_discharge = self.turbine_limit(hours)
