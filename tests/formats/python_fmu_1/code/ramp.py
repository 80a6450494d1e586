from cosim import Model, Output


class Ramp(Model):
    y: float = Output(0.0)

    def step(self, t, dt):
        self.y += dt
