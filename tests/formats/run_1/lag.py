from cosim import Input, Model, Output, Parameter


class Lag(Model):
    tau: float = Parameter(4.0, unit="s")
    u: float = Input(8.0, unit="kW")
    y: float = Output(0.0, unit="kW")

    def step(self, t, dt):
        self.y += dt * (self.u - self.y) / self.tau
